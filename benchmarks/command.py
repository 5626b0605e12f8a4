"""Wall time and peak memory of one `rtdsim` command.

A process inherits its parent's peak memory, so the command is started by this file run as a small script.
"""

import json
import resource
import subprocess
import sys
from dataclasses import dataclass
from time import perf_counter


@dataclass(frozen=True)
class Finished:
    seconds: float
    gigabytes: float
    output: str
    failure: str  # empty on success


def rtdsim_command(*arguments: object, limit: float = 120) -> Finished:
    launcher = [sys.executable, "-I", __file__, str(limit), *map(str, arguments)]
    return Finished(**json.loads(subprocess.run(launcher, stdout=subprocess.PIPE, check=True).stdout))


def _launch(limit: float, arguments: list[str]) -> Finished:
    command, start = [sys.executable, "-m", "rtdsim", *arguments], perf_counter()
    try:
        done = subprocess.run(command, capture_output=True, text=True, timeout=limit)
        output, complaint = done.stdout, " ".join(done.stderr.split())[-160:]
        failure = f"exit status {done.returncode}: {complaint}" if done.returncode else ""
    except subprocess.TimeoutExpired:
        output, failure = "", f"stopped after {limit:g} s"
    seconds, unit = perf_counter() - start, 1 if sys.platform == "darwin" else 1024
    return Finished(
        seconds, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * unit / 1e9, output, failure
    )


if __name__ == "__main__":
    print(json.dumps(vars(_launch(float(sys.argv[1]), sys.argv[2:]))))
