"""The packages import each other in one direction, and no files import each other in a circle."""

import ast
import graphlib
import importlib.util
from pathlib import Path

ROOT = Path(__file__).parent.parent
# Each may import only from those before it.
ORDER = ["errors", "console", "forms", "meshes", "case", "data", "parallel", "algebra", "model", "stepping"]
ORDER += ["diagnostics", "output", "analysis", "plotting", "simulation", "experiments", "torch", "cli", "run"]


def imports():
    """Of each module, also those within functions and those for types."""
    paths = {
        ("qgfem." + ".".join(path.relative_to(ROOT).with_suffix("").parts).removeprefix("qgfem.")): path
        for folder in ("qgfem", "forms", "meshes")
        for path in (ROOT / folder).rglob("*.py")
    }
    paths = {name.removesuffix(".__init__"): path for name, path in paths.items() if name != "qgfem.__init__"}
    found = {name: set() for name in paths}
    for name, path in paths.items():
        package = name if path.name == "__init__.py" else name.rpartition(".")[0]
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                source = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
                found[name] |= {
                    x if (x := f"{source}.{alias.name}") in paths else source for alias in node.names
                }
            elif isinstance(node, ast.Import):
                found[name] |= {alias.name for alias in node.names}
    return {name: sources & paths.keys() for name, sources in found.items()}


def test_no_import_points_back():
    def place(name):
        return ORDER.index(name.split(".")[1])

    assert [(a, b) for a, sources in imports().items() for b in sources if place(b) > place(a)] == []


def test_no_files_import_each_other_in_a_circle():
    assert len(list(graphlib.TopologicalSorter(imports()).static_order())) > 150
