"""Released module paths keep working, and imports run one way."""

import ast
import graphlib
import importlib
from pathlib import Path

import pytest

import mlg
from mlg.moved import MOVED

ROOT = Path(__file__).parents[1]


@pytest.mark.parametrize("old", MOVED)
def test_an_old_path_gives_the_module_of_today(old):
    assert importlib.import_module(old) is importlib.import_module(MOVED[old])


def test_the_released_path_of_the_channel_estimate_needs_no_import():
    assert mlg.nr.estimation.ChannelEstimate is mlg.nr.ChannelEstimate


def test_the_library_has_no_import_circle():
    """Imports within functions and for type checking count too."""
    files = {}
    for path in (ROOT / "mlg").rglob("*.py"):
        name = ".".join(path.relative_to(ROOT).with_suffix("").parts)
        files[name.removesuffix(".__init__")] = path
    imports = {name: set() for name in files}
    for name, path in files.items():
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            for alias in node.names if isinstance(node, ast.ImportFrom) else ():
                submodule = f"{node.module}.{alias.name}"
                imports[name].add(submodule if submodule in files else node.module)
    assert "mlg.detectors.core" in imports["mlg.detectors.calling"]
    graphlib.TopologicalSorter(imports).prepare()  # it raises on a circle
