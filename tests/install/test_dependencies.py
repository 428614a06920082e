"""Every library that the package imports is declared, with a bound that is tested."""

import ast
import re
import sys
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parents[2]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
# Only these files may count on an extra.
EXTRAS = {"store/backends/s3.py": "s3", "cluster/batch.py": "jobqueue"}


def declared(*extras):
    lists = [PROJECT["dependencies"], *(PROJECT["optional-dependencies"][each] for each in extras)]
    requirements = [Requirement(line) for lines in lists for line in lines]
    return {canonicalize_name(each.name): each.specifier for each in requirements}


def libraries_of(path):
    names = set()
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom) and not node.level:
            names.add(node.module)
    return {name.partition(".")[0] for name in names} - {"hawkesflow", *sys.stdlib_module_names}


def test_every_imported_library_is_declared():
    providers, package = packages_distributions(), ROOT / "hawkesflow"
    always = set(declared())
    undeclared = []
    for path in package.rglob("*.py"):
        file = path.relative_to(package).as_posix()
        allowed = set(declared(EXTRAS[file])) if file in EXTRAS else always
        for name in libraries_of(path):
            if allowed.isdisjoint(map(canonicalize_name, providers.get(name, ()))):
                undeclared.append(f"{file} imports {name}")
    assert not undeclared


def test_every_library_has_a_lower_bound_that_is_tried_and_a_pin_that_meets_it():
    tried = re.findall(r"--extra (\w+)", (ROOT / "Makefile").read_text("utf-8"))
    assert set(tried) == set(EXTRAS.values())
    lines = (line.split("==") for line in (ROOT / "constraints.txt").read_text("utf-8").split())
    pins = {canonicalize_name(name): version for name, version in lines}
    for name, bounds in declared(*tried).items():
        assert ">=" in {bound.operator for bound in bounds}, name
        assert pins[name] in bounds, name
