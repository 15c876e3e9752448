"""What has been released keeps working: additions pass, and removals fail."""

import json
from importlib.metadata import version
from pathlib import Path

import pytest
from typer.testing import CliRunner

import lcbn_graph as lg
from lcbn_graph.app.cli import app
from tests.release.surface import PARTS

RELEASES = sorted((Path(__file__).parents[1] / "fixtures" / "surface").glob("*.json"))

FORWARDED = [
    [name, "POSITIONAL_OR_KEYWORD", default]
    for name, default in (("t", "None"), ("slip", "0.1"), ("guess", "0.2"))
]
"""What the ``*values`` of the released named constructors stood for."""


def broken_arguments(old, new):
    """Old calls still work if each argument keeps its kind, its place and its default."""
    if ["values", "VAR_POSITIONAL"] in [argument[:2] for argument in old]:
        old = [*old[:2], *FORWARDED, *old[3:]]
    by_name = {name: (kind, default) for name, kind, default in new}
    for place, (name, kind, default) in enumerate(old):
        if name not in by_name or default not in ("required", by_name[name][1]):
            yield name
        elif kind == "POSITIONAL_OR_KEYWORD":
            yield from [name] * (place >= len(new) or new[place][:2] != [name, kind])
    for name, kind, default in new:
        if (
            default == "required"
            and "VAR" not in kind
            and name not in [argument[0] for argument in old]
        ):
            yield name


def losses(old, new, where=""):
    if isinstance(old, dict):
        for key, inner in old.items():
            if isinstance(new, dict) and key in new:
                yield from losses(inner, new[key], f"{where}/{key}")
            else:
                yield f"{where}/{key}"
    elif isinstance(old, list):
        yield from (f"{where}({name})" for name in broken_arguments(old, new or []))
    elif old not in (None, new):
        yield where


@pytest.mark.filterwarnings("ignore::lcbn_graph.LCBNWarning")
@pytest.mark.parametrize("part", PARTS)
def test_nothing_released_is_lost(part):
    now = PARTS[part]()
    assert RELEASES
    for release in RELEASES:
        assert not list(losses(json.loads(release.read_text())[part], now))


def test_the_pin_notices_each_kind_of_break():
    a, b = ["a", "POSITIONAL_OR_KEYWORD", "required"], ["b", "POSITIONAL_OR_KEYWORD", "1"]
    optional, needed = ["c", "KEYWORD_ONLY", "None"], ["c", "KEYWORD_ONLY", "required"]
    assert not list(losses({"f": [a, b]}, {"f": [a, b, optional], "g": None}))
    for changed in ([a], [b, a], [a, b, needed], [a, [*b[:2], "2"]], [a, ["b", optional[1], "1"]]):
        assert list(losses({"f": [a, b]}, {"f": changed}))
    assert list(losses({"table": {"se": None}}, {"table": {}})) == ["/table/se"]
    assert list(losses({"--se": "switch"}, {"--se": "value"}))


def test_the_version_is_the_installed_one():
    assert lg.__version__ == version("lcbn-graph")
    result = CliRunner().invoke(app, ["--version"])
    assert (result.exit_code, result.stdout) == (0, f"lcbn-graph {lg.__version__}\n")
