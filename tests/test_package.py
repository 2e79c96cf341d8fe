"""The shape of the package: its layers, its imports and its public names."""

import ast
import importlib.util
import subprocess
import sys
from collections import defaultdict
from functools import cache
from pathlib import Path

import bicliquert as bq

ROOT = Path(bq.__file__).parent
MODULES = sorted(set(ROOT.rglob("*.py")) - {ROOT / "_modidx.py"})
# From the bottom. A module imports only from its own layer and those below it.
LAYERS = [
    {"core"},
    {"files", "plots"},
    {"designs", "exposures"},
    {"bicliques"},
    {"conditioning"},
    {"inference"},
    {"estimation"},
    {"tables"},
    {"experiments"},
    {"planning"},
    {"cli", "widgets", "studies", "__main__", "__init__"},
    {"site"},  # Not in the wheel
]
LAYER_OF = {name: layer for layer, names in enumerate(LAYERS) for name in names}


@cache
def tree(path):
    return ast.parse(path.read_text(encoding="utf-8"))


def package_of(path):
    return path.relative_to(ROOT).parts[0].removesuffix(".py")


def imported(path):
    """Each thing that a module imports, as the parts of its full name."""
    package = ".".join(path.relative_to(ROOT.parent).parts[:-1])
    for node in ast.walk(tree(path)):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}".split(".") for alias in node.names)


def test_no_module_imports_from_a_higher_layer():
    for path in MODULES:
        for top, *rest in imported(path):
            assert top not in ("nbdev", "fastcore"), path
            if top == "bicliquert":
                source = rest[0] if rest and rest[0] in LAYER_OF else "__init__"
                assert LAYER_OF[source] <= LAYER_OF[package_of(path)], (path, rest)


def is_self(node):
    return isinstance(node, ast.Name) and node.id == "self"


def names_defined(path):
    """The names that a module gives to functions, classes, constants, fields and attributes of `self`."""
    for node in ast.walk(tree(path)):
        if isinstance(node, (ast.FunctionDef, ast.ClassDef)):
            yield node.name
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            yield node.id
        elif isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store) and is_self(node.value):
            yield node.attr


def names_reached(path):
    """The attributes that a module uses, by a dot or by `getattr`, and the names that it imports."""
    for node in ast.walk(tree(path)):
        if isinstance(node, ast.Attribute):
            yield node.attr
        elif isinstance(node, ast.Call) and ast.unparse(node.func) in ("getattr", "hasattr", "setattr"):
            yield ast.unparse(node.args[1]).strip("'")
    yield from (parts[-1] for parts in imported(path))


def test_no_package_reaches_into_the_underscored_names_of_another():
    owners = defaultdict(set)
    for path in MODULES:
        for name in names_defined(path):
            if name.startswith("_") and not name.endswith("__"):
                owners[name].add(package_of(path))
    trespasses = {
        f"{path.relative_to(ROOT)} uses {name} of {', '.join(sorted(owners[name]))}"
        for path in MODULES
        for name in names_reached(path)
        if name in owners and package_of(path) not in owners[name]
    }
    assert not trespasses, "\n".join(sorted(trespasses))


def test_the_first_line_of_a_module_says_what_it_holds():
    first_lines = {path: (ast.get_docstring(tree(path)) or "").partition("\n")[0] for path in MODULES}
    wrong = [str(path.relative_to(ROOT)) for path, line in first_lines.items() if not line or "?" in line]
    assert not wrong, f"These open with a question, or with nothing: {', '.join(wrong)}"


def test_import_loads_no_heavy_library():
    code = "import sys, bicliquert; print(*sys.modules)"
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    heavy = {
        "matplotlib",
        "ipywidgets",
        "scipy.stats",
        "joblib",
        "networkx",
        "geopandas",
        "rdata",
        "pyreadstat",
    }
    assert not heavy & set(run.stdout.split())


def test_every_public_name_is_in_the_table_of_names():
    table = (Path(__file__).parents[1] / "nbs" / "api.ipynb").read_text(encoding="utf-8")
    assert [name for name in bq.__all__ if f"`bq.{name}`" not in table] == []


def test_pytest_would_collect_no_public_name():
    assert [name for name in bq.__all__ if name.lower().startswith("test")] == []
