"""Imports point down only, and the manual's examples run."""

import ast
import importlib.util
import inspect
import re
from dataclasses import fields
from pathlib import Path

import pytest

import clsm

PACKAGE = Path(clsm.__file__).parent
DOCS = Path(__file__).resolve().parents[2] / "docs"
REFERENCE = (DOCS / "reference.md").read_text(encoding="utf-8")
ABOVE = ["cli", "files", "strokes", "cine", "heart", "measures", "network", "correction"]


def imports(path):
    package = ".".join(path.parent.relative_to(PACKAGE.parent).parts)
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield importlib.util.resolve_name("." * node.level + (node.module or ""), package)


def parts_used(folder):
    names = [name.split(".") for path in (PACKAGE / folder).glob("*.py") for name in imports(path)]
    return {name[1] if len(name) > 1 else "" for name in names if name[0] == "clsm"}


def test_the_package_never_imports_slicer():
    assert not {name.split(".")[0] for path in PACKAGE.rglob("*.py") for name in imports(path)} & {
        "slicer",
        "qt",
        "ctk",
    }


def test_the_solver_and_the_model_know_nothing_above_them():
    assert parts_used("solver") == {"solver"}
    assert parts_used("model") == {"model", "solver", "parameters"}
    assert parts_used("correction") == {"correction", "model"}


@pytest.mark.parametrize("folder", ABOVE[1:])
def test_the_upper_layers_import_downwards(folder):
    assert not parts_used(folder) & set(ABOVE[: ABOVE.index(folder)])


@pytest.mark.parametrize("page", ["python.md", "cine.md", "../README.md"])
def test_the_examples_run(page):
    namespace = {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", (DOCS / page).read_text(encoding="utf-8"), re.DOTALL)), namespace)
    results = [value for value in namespace.values() if isinstance(value, clsm.Result)]
    assert results
    assert all(result.converged for result in results)


@pytest.mark.parametrize("settings", [clsm.Parameters, clsm.HeartPriors])
def test_the_reference_lists_every_setting_with_its_default(settings):
    rows = dict(re.findall(r"^\| `(\w+)` \| (.*?) \|", REFERENCE, re.MULTILINE))
    for field in fields(settings):
        default = field.default
        forms = {type(None): "By", str: f'`"{default}"`', bool: f"`{default}`"}
        assert rows[field.name].split()[0] == (forms.get(type(default)) or f"{default:g}")


def test_the_reference_names_all_that_is_public():
    assert [name for name in clsm.__all__ if not re.search(rf"`{name}[`(]", REFERENCE)] == []
    for result in (clsm.Segmentation, clsm.Labelling, clsm.Refinement, clsm.Tracking, clsm.Flag):
        rows = " ".join(re.findall(rf"^\| (?:Every `Result`|`{result.__name__}`) \|.*", REFERENCE, re.MULTILINE))
        assert [f.name for f in fields(result) if not f.name.startswith("_") and f"`{f.name}" not in rows] == []


def test_the_reference_agrees_with_the_docstrings_and_the_signatures():
    rows = re.findall(r"^\| `(\w+)\((.*?)\)` \| `(\w+)` \| (.*?)\. \|", REFERENCE, re.MULTILINE)
    shared = re.findall(
        r"`(\w+)`", " ".join(re.findall(r"^\| (`[a-z_`, ]+) \|", REFERENCE.split("## Results")[0], re.M))
    )
    assert {row[0] for row in rows} == {
        name for name in clsm.__all__ if getattr(getattr(clsm, name), "__module__", "") == "clsm.api"
    }
    for name, own, result, summary in rows:
        signature = inspect.signature(getattr(clsm, name))
        assert own.split(", ") == [each for each in signature.parameters if each not in shared]
        assert signature.return_annotation == result
        assert getattr(clsm, name).__doc__.startswith(summary)
