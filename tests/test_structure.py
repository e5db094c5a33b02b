"""Rules for the source as a whole that import-linter's layers do not cover."""

import ast
from collections import defaultdict
from graphlib import TopologicalSorter

import pytest

from tests.support import ROOT


@pytest.fixture(scope="module")
def modules():
    paths = sorted((ROOT / "realtime_stress").rglob("*.py"))
    names = (
        ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__") for path in paths
    )
    return {name: ast.parse(path.read_text("utf-8")) for name, path in zip(names, paths, strict=True)}


def imported(tree, modules):
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            children = (f"{node.module}.{alias.name}" for alias in node.names)
            yield from (child if child in modules else node.module for child in children)


def test_no_imports_form_a_circle_even_inside_functions(modules):
    graph = {name: set(imported(tree, modules)) & modules.keys() for name, tree in modules.items()}
    del graph["realtime_stress"]  # It loads the public names only when they are first used.
    assert len(list(TopologicalSorter(graph).static_order())) >= len(graph) > 100


def test_no_two_classes_share_a_name(modules):
    homes = defaultdict(list)
    for name, tree in modules.items():
        for node in tree.body:
            if isinstance(node, ast.ClassDef) and not node.name.startswith("_"):
                homes[node.name].append(name)
    assert {name: found for name, found in homes.items() if len(found) > 1} == {}
