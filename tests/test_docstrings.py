"""Every public function, class and method documents itself in NumPy style."""

import dataclasses
import inspect
import re
from functools import cached_property
from typing import Any

import pytest

import identifiability
import lcbn_graph as lg

SECTION = re.compile(r"^(\w[\w ]*)\n-{3,}\n", re.MULTILINE)


def is_ours(thing):
    return getattr(thing, "__module__", "").startswith(("lcbn_graph", "identifiability"))


def public():
    for module in (lg, lg.plot, identifiability):
        for name in module.__all__:
            if inspect.ismodule(thing := getattr(module, name)):
                continue
            yield f"{module.__name__}.{name}", thing
            for member, value in inspect.getmembers(thing) if inspect.isclass(thing) else ():
                code = value.func if isinstance(value, cached_property) else value
                if not member.startswith("_") and is_ours(getattr(code, "fget", code)):
                    yield f"{name}.{member}", value


def sections(thing):
    _, *parts = SECTION.split(inspect.getdoc(thing) or "")
    return dict(zip(parts[::2], parts[1::2], strict=True))


def described(section):
    """The names that head an entry with a description under it."""
    heads = re.findall(r"^(\S.*)\n +\S", section, re.MULTILINE)
    return {name.strip(" *\\") for head in heads for name in head.split(" : ")[0].split(",")}


def arguments(thing):
    found = inspect.signature(thing).parameters
    return {name: p for name, p in found.items() if name != "self" and not name.startswith("_")}


def faults_of_class(kind, found):
    named = described(found.get("Parameters", "")) | described(found.get("Attributes", ""))
    if dataclasses.is_dataclass(kind) or "Parameters" in found:
        yield from (f"{name} is undocumented" for name in arguments(kind) if name not in named)
    elif not issubclass(kind, Exception) and kind is not lg.LCBN:  # It has named constructors.
        yield "no Parameters"


def faults(thing):
    if not inspect.getdoc(thing):
        yield "no docstring"
    found = sections(thing)
    if inspect.isclass(thing):
        yield from faults_of_class(thing, found)
    elif callable(thing):
        named, taken = described(found.get("Parameters", "")), arguments(thing)
        yield from (f"{name} is undocumented" for name in taken if name not in named)
        if not any(p.kind is p.VAR_KEYWORD for p in taken.values()):
            yield from (f"{name} is no argument" for name in sorted(named - set(taken)))
        returns = inspect.signature(thing).return_annotation not in (None, "None")
        if returns and not {"Returns", "Yields"} & set(found):
            yield "no Returns"
        if ">>>" not in found.get("Examples", ""):
            yield "no Examples"


@pytest.mark.parametrize(("name", "thing"), list(public()), ids=[name for name, _ in public()])
def test_it_is_documented(name, thing):
    assert not list(faults(thing))


def test_no_public_argument_is_of_any_type():
    loose = [
        f"{name}({argument})"
        for name, thing in public()
        if inspect.isroutine(thing) and not isinstance(thing, cached_property)
        for argument, p in arguments(thing).items()
        if p.annotation in (Any, "Any", p.empty) and p.kind is not p.VAR_KEYWORD
    ]
    assert not loose


def test_each_kind_of_fault_is_noticed():
    def function(a, b, c) -> int:
        """Add.

        Parameters
        ----------
        a, d
            Numbers, like c.
        b
        """

    @dataclasses.dataclass
    class Result:
        """A sum."""

        total: int

    assert list(faults(function)) == [
        "b is undocumented",
        "c is undocumented",
        "d is no argument",
        "no Returns",
        "no Examples",
    ]
    assert list(faults(Result)) == ["total is undocumented"]
