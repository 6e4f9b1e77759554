"""A newcomer can tell classes apart by name, and can learn each public name from its docstring."""

import ast
import inspect
import re
from collections import defaultdict
from functools import cached_property
from pathlib import Path

import pytest

import adjust

PACKAGE = Path(adjust.__file__).parent
# Users get the other classes from functions, so their constructors are not described.
MADE_BY_USERS = ("ErrorModel", "Figures", "Kind", "Network")


def test_no_two_classes_share_a_name():
    homes = defaultdict(list)
    for path in PACKAGE.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ClassDef):
                homes[node.name].append(str(path.relative_to(PACKAGE)))
    assert "Network" in homes
    assert not {name: paths for name, paths in homes.items() if len(paths) > 1}


def public_names():
    for module in (adjust, adjust.metrology, adjust.synthetic):
        for name in module.__all__:
            thing = getattr(module, name)
            yield pytest.param(thing, not inspect.ismodule(thing), id=f"{module.__name__}.{name}")
            for member in dir(thing) if inspect.isclass(thing) else ():
                found = getattr(thing, member)
                is_code = inspect.isfunction(found) or inspect.ismethod(found)
                if not member.startswith("_") and (is_code or isinstance(found, property | cached_property)):
                    yield pytest.param(found, False, id=f"{module.__name__}.{name}.{member}")


def section(text, title):
    found = re.search(rf"^{title}\n-+\n(.*?)(?=^[\w ]+\n-+$|\Z)", text, re.MULTILINE | re.DOTALL)
    return found[1] if found else ""


@pytest.mark.parametrize(("thing", "needs_example"), list(public_names()))
def test_a_public_name_is_described(thing, needs_example):
    text = inspect.cleandoc(thing.__doc__ or "")
    assert text, "there is no docstring"
    if needs_example:
        assert ">>>" in section(text, "Examples")
    if inspect.isfunction(thing) or inspect.ismethod(thing) or getattr(thing, "__name__", "") in MADE_BY_USERS:
        entries = re.findall(r"^\S[^:\n]*", section(text, "Parameters"), re.MULTILINE)
        assert set(re.findall(r"\w+", " ".join(entries))) >= set(inspect.signature(thing).parameters) - {"self"}
