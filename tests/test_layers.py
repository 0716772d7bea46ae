"""Imports run one way, and the mathematics stays away from the outside world."""

import ast
import tomllib
from collections import defaultdict
from graphlib import CycleError, TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
LAYERS = ["daemon", "store", "alerts", "monitors"]
OUTSIDE = {"duckdb", "httpx", "socket", "subprocess", "qiskit", "braket", "botocore", "shutil"}
SETUPTOOLS = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]
SOURCES = [
    path for folder in SETUPTOOLS["package-dir"].values() for path in (ROOT / folder).rglob("*.py")
]


def imports(path):
    """Every name that a file imports, inside functions and for type checking too."""
    package = ".".join(["ddotd", *path.relative_to(ROOT).parts[:-1]])
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)


def imported_by(folder):
    found = {(path.name, name) for path in (ROOT / folder).rglob("*.py") for name in imports(path)}
    assert found
    return found


def defining_file(name):
    """The file that holds `ddotd.a.b.c`, be that a module, a package or a name in either."""
    path = ROOT.joinpath(*name.split(".")[1:])
    for module in (path, path.parent):
        for file in (module.with_suffix(".py"), module / "__init__.py"):
            if file in SOURCES:
                return file
    raise AssertionError(f"{name} is in no source file")


def file_imports():
    return {
        (path.relative_to(ROOT).parts, defining_file(name).relative_to(ROOT).parts)
        for path in SOURCES
        for name in imports(path)
        if name.startswith("ddotd.")
    }


def find_circle(edges):
    graph = defaultdict(set)
    for importer, imported in edges:
        graph["/".join(importer)].add("/".join(imported))
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as error:
        return error.args[1]
    return None


def between_siblings(edges):
    """Each import as one between two entries, files or folders, of the same folder."""
    for importer, imported in edges:
        for depth in range(1, len(importer) + 1):
            if importer[:depth] != imported[:depth]:
                yield importer[:depth], imported[:depth]
                break


def test_no_files_import_each_other_in_a_circle():
    assert find_circle(file_imports()) is None


def test_the_entries_of_every_folder_import_one_way():
    assert find_circle(between_siblings(file_imports())) is None


def test_two_folders_that_import_each_other_would_be_found():
    edges = [(("a", "x", "1"), ("a", "y", "1")), (("a", "y", "2"), ("a", "x", "2"))]
    assert find_circle(edges) is None
    assert set(find_circle(between_siblings(edges))) == {"a/x", "a/y"}


def test_every_folder_is_installed():
    folders = {".".join(["ddotd", *path.parent.relative_to(ROOT).parts]) for path in SOURCES}
    assert folders == set(SETUPTOOLS["packages"])


@pytest.mark.parametrize("layer", LAYERS[1:])
def test_no_layer_imports_one_above_it(layer):
    above = tuple(f"ddotd.{name}" for name in LAYERS[: LAYERS.index(layer)])
    assert [entry for entry in imported_by(layer) if entry[1].startswith(above)] == []


@pytest.mark.parametrize("folder", ["tomography", "model", "drift"])
def test_the_mathematics_is_functions_of_data(folder):
    edge = ("ddotd.monitors.devices", "ddotd.monitors.formats")
    found = imported_by(f"monitors/{folder}")
    assert [e for e in found if e[1].startswith(edge) or e[1].split(".")[0] in OUTSIDE] == []


def test_only_the_store_speaks_to_duckdb():
    for layer in ("daemon", "alerts", "monitors"):
        assert [entry for entry in imported_by(layer) if entry[1].startswith("duckdb")] == []
