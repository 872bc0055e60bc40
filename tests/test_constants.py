"""Every constant has one name, one line and a reason, and results record them all."""

import ast
import re
from collections import Counter
from importlib import import_module
from numbers import Real
from pathlib import Path

import quietbeam
from quietbeam.base.source import _PRESENTING, heuristics

ROOT = Path(quietbeam.__file__).parent


def is_numeric(value):
    parts = value.values() if isinstance(value, dict) else value
    return all(map(is_numeric, parts)) if type(value) in (tuple, dict) else isinstance(value, Real)


def constants():
    """The name, value and source lines of each public constant that is written as numbers."""
    for path in sorted(ROOT.rglob("*.py")):
        parts, text = path.relative_to(ROOT).with_suffix("").parts, path.read_text("utf-8")
        for node in ast.parse(text).body if parts[0] not in _PRESENTING else ():
            if isinstance(node, ast.Assign) and not any(
                isinstance(part, ast.Name) for part in ast.walk(node.value)
            ):
                for name in (n.id for n in ast.walk(node.targets[0]) if isinstance(n, ast.Name)):
                    value = getattr(import_module(".".join(["quietbeam", *parts])), name)
                    if name[0].isupper() and value != {} and is_numeric(value):
                        yield name, value, text.splitlines()[node.lineno - 2 : node.lineno]


def test_no_name_has_two_meanings():
    counts = Counter(name for name, *_ in constants())
    assert len(counts) > 200 and [name for name in counts if counts[name] > 1] == []


def test_results_record_the_values_that_the_code_uses():
    used = {name: value for name, value, _ in constants()}
    assert heuristics() == used | {"LOG_INTERVAL": 30}  # which conftest.py has raised


def test_each_has_a_line_of_its_own_and_a_reason():
    bare = [
        name
        for name, _, (above, line) in constants()
        if not line.startswith(f"{name} = ") or not ("  # " in line or above.startswith("# "))
    ]
    assert bare == []


METHOD = """
    core/covariance core/temporal core/evoked core/roughness core/power core/cancellation
    core/search core/model_error core/evidence core/posterior inverse/significance
    inverse/source_selection inverse/uncertainty analysis/localize/distributed
"""


def test_the_page_of_the_default_method_lists_its_constants():
    page = (ROOT.parents[1] / "docs" / "default-method.md").read_text("utf-8")
    listed = re.findall(r"^\| `([A-Z_]+)` \| (.+?) \|", page, re.MULTILINE)
    modules = (import_module(f"quietbeam.{name.replace('/', '.')}") for name in METHOD.split())
    used = {name for module in modules for name in vars(module)} & set(heuristics())
    assert {name: ast.literal_eval(value) for name, value in listed} == {
        name: heuristics()[name] for name in used
    }
