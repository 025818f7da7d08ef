"""`model` is the lowest layer. import-linter sees its imports, but not a module that is named in a string."""

import ast
import pickle
import re
import subprocess
import sys
from pathlib import Path

import pytest

import railcore
from tests.railways import railway, timetable

PACKAGE = Path(railcore.__file__).parent
HIGHER = "|".join(path.stem for path in PACKAGE.glob("[a-z]*") if path.stem not in ("model", "py"))
NAMES_A_HIGHER_LAYER = re.compile(rf"(railcore\.|^\.+)({HIGHER})\b|^(plot|report)\b")
DYNAMIC = ("__import__", "import_module", "eval", "exec")


def ways_up(source):
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Constant) and isinstance(node.value, str) and NAMES_A_HIGHER_LAYER.search(node.value):
            yield node.value
        if isinstance(node, ast.Name) and node.id in DYNAMIC:
            yield node.id
        # import-linter leaves out what is imported only for the type checker.
        if isinstance(node, ast.ImportFrom) and NAMES_A_HIGHER_LAYER.search(node.module or ""):
            yield node.module


def test_the_model_names_no_higher_layer():
    found = {path.name: list(ways_up(path.read_text("utf-8"))) for path in (PACKAGE / "model").rglob("*.py")}
    assert "result.py" in found
    assert {name: ways for name, ways in found.items() if ways} == {}


@pytest.mark.parametrize(
    "source", ["load('railcore.plot')", "load('..report.page')", "getattr(root, 'plot')", "__import__(name)"]
)
def test_an_import_by_name_would_be_caught(source):
    assert list(ways_up(source))


def test_every_name_that_loads_on_first_use_is_found():
    assert all(getattr(railcore, name) for name in railcore._HOMES)


def test_an_unpickled_result_shows_as_html_and_only_then_loads_the_report():
    program = """
import pickle, sys
import railcore
assert not {"numpy", "pyarrow", "jinja2", "plotly"} & set(sys.modules)
result = pickle.load(sys.stdin.buffer)
assert not {"jinja2", "plotly", "railcore.report"} & set(sys.modules)
print("it has no conflict" in result._repr_html_())
"""
    result = pickle.dumps(railcore.check(railway(timetable(a="A 0, B 300"))))
    done = subprocess.run([sys.executable, "-c", program], input=result, capture_output=True, cwd=PACKAGE.parent)
    assert (done.stderr, done.stdout.strip()) == (b"", b"True")
