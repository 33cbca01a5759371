"""Imports point one way, and no package reaches into another's objects."""

import ast
from pathlib import Path

import pytest

import skrobust

ROOT = Path(skrobust.__file__).parent
ORDER = [
    *["_tables", "factors", "criteria", "designs", "kriging", "objectives"],
    *["_surrogate", "_estimation", "_solver", "_acquisition", "analysis"],
    *["simulation", "studies", "_storage", "plot", "_report", "problems"],
]
STANDARD_LIBRARY = {"_exit", "_replace", "_asdict", "_fields"}


def nodes_of(package):
    for path in (ROOT / package).glob("*.py"):
        yield from ast.walk(ast.parse(path.read_text()))


def imported_by(package):
    return {
        node.module.split(".")[0]
        for node in nodes_of(package)
        if isinstance(node, ast.ImportFrom) and node.level == 2 and node.module
    }


def test_every_package_has_its_place():
    assert {path.parent.name for path in ROOT.glob("*/__init__.py")} == set(ORDER)


@pytest.mark.parametrize("package", ORDER)
def test_imports_point_one_way(package):
    assert not imported_by(package) & set(ORDER[ORDER.index(package) :])


def test_the_solver_knows_nothing_of_models():
    assert imported_by("_solver") & set(ORDER) == {"factors"}


@pytest.mark.parametrize("package", ORDER)
def test_underscore_attributes_are_the_packages_own(package):
    defined, used = set(STANDARD_LIBRARY), set()
    for node in nodes_of(package):
        if isinstance(node, ast.FunctionDef):
            defined.add(node.name)
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            defined.add(node.id)
        elif isinstance(node, ast.Attribute):
            is_own = isinstance(node.value, ast.Name) and node.value.id == "self"
            (defined if is_own else used).add(node.attr)
    assert not {name for name in used - defined if name[0] == "_" and not name.endswith("_")}
