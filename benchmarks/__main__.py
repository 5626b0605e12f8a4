"""Runs the benchmarks by name and prints their tables as Markdown."""

import argparse
import json
import os
from dataclasses import asdict
from importlib import import_module
from pathlib import Path

from rtdsim.threads import THREAD_VARIABLES

from .machine import describe

BENCHMARKS = [
    "solvers",
    "scale",
    "plugs",
    "ordinary",
    "changing",
    "reactions",
    "backends",
    "sweeps",
    "zones",
    "fits",
    "recovery",
    "search",
    "logs",
    "live",
    "writers",
]  # modules of this package, each with run() -> list[Table]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"{', '.join(BENCHMARKS)}; default: all")
    parser.add_argument("--json", type=Path, metavar="FILE", help="also write the unrounded figures here")
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.names if name not in BENCHMARKS]:
        parser.error(f"no benchmark is called {unknown[0]!r}; choose from {', '.join(BENCHMARKS)}")

    # BLAS reads these when NumPy is first imported, so nothing above may import it.
    os.environ.update(dict.fromkeys(THREAD_VARIABLES, "1"))
    machine = describe()
    print("\n".join(f"- {key}: {value}" for key, value in machine.items()), flush=True)
    results = {}
    for name in arguments.names or BENCHMARKS:
        tables = import_module(f".{name}", __package__).run()
        print(f"\n## {name}", *(table.markdown() for table in tables), sep="\n\n", flush=True)
        results[name] = [asdict(table) for table in tables]
        if arguments.json:  # after each, so that an interrupted run keeps what it has
            report = json.dumps({"machine": machine, "benchmarks": results}, indent=1)
            arguments.json.write_text(report + "\n", encoding="utf-8")


if __name__ == "__main__":
    main()
