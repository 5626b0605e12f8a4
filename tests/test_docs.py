"""The examples in the README and the manual run, and their links lead somewhere."""

import ast
import re
import shlex
import shutil
from functools import cache
from pathlib import Path

import networkx
import pytest

import rtdsim

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"```(\w+)\n(.*?)```", re.DOTALL)
LAYERS = (
    "reading quantities signals zones model engine linear general simulation analysis reaction sweeps "
    "measurement fitting bench output live cli"
)


def blocks_of(page):
    found = BLOCK.findall(page.read_text(encoding="utf-8"))
    return [(kind, text) for kind, text in found if kind in ("sh", "python") or text.startswith("# ")]


@pytest.mark.parametrize("page", [page for page in PAGES if blocks_of(page)], ids=lambda page: page.name)
def test_examples(page, cli, tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    names = {}
    for kind, text in blocks_of(page):
        if kind == "python":
            exec(compile(text, page.name, "exec"), names)
        elif kind == "yaml":
            (path := tmp_path / text.split()[1]).write_text(text, encoding="utf-8")
            assert rtdsim.load(path).zones
        for line in text.splitlines() if kind == "sh" else []:
            if line.startswith("rtdsim "):
                outcome = cli(*shlex.split(line, comments=True)[1:])
                assert outcome.status == 0, f"{line}\n{outcome.err}"


def test_links():
    for page in PAGES:
        for target, anchor in re.findall(r"\]\(([\w./-]*)#?([\w-]*)\)", page.read_text(encoding="utf-8")):
            path = page.parent / target if target else page
            assert path.exists(), f"{page.name}: {target}"
            if anchor:
                headings = re.findall(r"(?m)^#+ (.*)", path.read_text(encoding="utf-8"))
                assert anchor in [heading.lower().replace(" ", "-") for heading in headings], (
                    f"{page.name}: {anchor}"
                )


def test_every_command_and_public_name_is_in_the_manual():
    from rtdsim.cli import commands

    listed, described = (
        (ROOT / "docs" / name).read_text(encoding="utf-8") for name in ("commands.md", "python.md")
    )
    assert [name for name in commands.commands if f"| `{name}" not in listed] == []
    assert [name for name in rtdsim.__all__ if name not in described and not name.startswith("_")] == []


@cache
def imports():
    """Pairs of modules, the first of which imports the second anywhere in its text."""
    paths = {".".join(p.relative_to(ROOT).with_suffix("").parts): p for p in (ROOT / "rtdsim").rglob("*.py")}
    pairs = []
    for name, path in paths.items():
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level:
                base = ".".join([*name.split(".")[: -node.level], *filter(None, [node.module])])
                for alias in node.names:
                    choices = f"{base}.{alias.name}", base, f"{base}.__init__"
                    pairs.append((name, next(each for each in choices if each in paths)))
    return pairs


def test_packages_import_only_those_before_them():
    layers = LAYERS.split()
    for pair in imports():
        user, used = (name.split(".")[1] for name in pair)
        assert user not in layers or used not in layers[layers.index(user) + 1 :], pair


def test_no_import_runs_in_a_circle():
    assert next(networkx.simple_cycles(networkx.DiGraph(imports())), None) is None


def test_only_its_own_package_reaches_into_a_model():
    for path in (ROOT / "rtdsim").rglob("*.py"):
        found = re.findall(r"(?<!self)\._(?:bound|parameters|spec)\b", path.read_text(encoding="utf-8"))
        assert path.parent.name == "model" or not found, path
