"""The manual's examples run, and its lists are whole."""

import ast
import doctest
import re
from pathlib import Path

import attitude_estimation as ae
from attitude_estimation.estimator.live import runner

DOCS = Path(__file__).parents[2] / "docs"


def test_the_examples_print_what_the_page_says():
    result = doctest.testfile(str(DOCS / "python.md"), module_relative=False, encoding="utf-8")
    assert result.attempted > 20
    assert not result.failed


def test_every_public_name_is_on_the_page():
    page = (DOCS / "python.md").read_text(encoding="utf-8")
    members = [name for kind in (ae.Estimator, ae.Estimate) for name in vars(kind)]
    names = [name for name in [*ae.__all__, *members] if not name.startswith("_")]
    assert not [name for name in names if not re.search(rf"`{name}\b", page)]


def notice_codes():
    yield from (code for _, code, _ in runner._EVENTS.values())
    for source in Path(runner.__file__).parents[1].rglob("*.py"):
        for node in ast.walk(ast.parse(source.read_text(encoding="utf-8"))):
            called = ast.unparse(node.func) if isinstance(node, ast.Call) else ""
            place = {"StampError": 0, "self._say": 1, "self.ledger.say": 1}.get(called)
            if isinstance(node, ast.Yield) and source.name == "faults.py":
                yield node.value.elts[0].value
            if place is not None:
                yield from (arg.value for arg in node.args[place : place + 1] if is_text(arg))


def is_text(node):
    return isinstance(node, ast.Constant)


def test_every_notice_is_explained():
    page, codes = (DOCS / "faults.md").read_text(encoding="utf-8"), set(notice_codes())
    assert len(codes) > 20
    assert not [code for code in codes if f"`{code}`" not in page]
