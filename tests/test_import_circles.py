"""No files of the package import each other in a circle, however the import is written."""

import ast
from collections.abc import Iterator
from graphlib import TopologicalSorter
from pathlib import Path

import drsim

PACKAGE = Path(drsim.__file__).parent


def module_of(path: Path) -> str:
    parts = path.relative_to(PACKAGE.parent).with_suffix("").parts
    return ".".join(parts).removesuffix(".__init__")


def imported_by(path: Path, modules: set[str]) -> Iterator[str]:
    """Every module named by an import in the file, also in functions and for type checkers."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            folder = path.relative_to(PACKAGE.parent).parts[: -node.level] if node.level else ()
            source = ".".join([*folder, *filter(None, [node.module])])
            for alias in node.names:
                yield f"{source}.{alias.name}" if f"{source}.{alias.name}" in modules else source


def import_graph() -> dict[str, set[str]]:
    files = {module_of(path): path for path in PACKAGE.rglob("*.py")}
    modules = set(files)
    return {name: set(imported_by(path, modules)) & modules for name, path in files.items()}


def test_no_files_import_each_other_in_a_circle():
    graph = import_graph()
    assert "drsim.errors" in graph["drsim.tasks.task"]
    TopologicalSorter(graph).prepare()  # its CycleError lists the files of a circle
