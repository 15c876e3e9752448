"""The examples in docstrings assume the usual imports, and may write files and draw."""

import networkx as nx
import pandas as pd
import pytest

import identifiability
import lcbn_graph as lg


@pytest.fixture(autouse=True)
def _docstring_examples(request):
    if not isinstance(request.node, pytest.DoctestItem):
        yield
        return
    from matplotlib import pyplot

    names = request.getfixturevalue("doctest_namespace")
    names.update(lg=lg, nx=nx, pd=pd, identifiability=identifiability)
    request.node.dtest.globs.update(names)
    request.getfixturevalue("monkeypatch").chdir(request.getfixturevalue("tmp_path"))
    yield
    pyplot.close("all")
