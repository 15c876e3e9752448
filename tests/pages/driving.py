"""Building pages from made-up models, and reading them as a user does."""

import re
from dataclasses import replace
from functools import cache

import pandas as pd

import lcbn_graph as lg
from lcbn_graph.app.analysis import Analysis
from lcbn_graph.app.commands.demo import arithmetic_test
from lcbn_graph.app.html.report import fit_report
from lcbn_graph.model.scoring import answers_for

PHONE = {"viewport": {"width": 360, "height": 740}, "has_touch": True, "is_mobile": True}
ODD_NAMES = [
    "</script><script>alert(1)</script>",
    '"><img src=x onerror=alert(2)>',
    "__proto__",
    "<!-- 分数 &amp; {{ 7 * 7 }}",
]


@cache
def _any_fit():
    model = arithmetic_test()
    return lg.fit(model.simulate(300).responses, model.q, model.hierarchy)


def report(model, evidence=None):
    """The report of a fit that had come out at exactly this model."""
    answers = answers_for(model, model.simulate(5).responses)
    workings = _any_fit()._workings
    workings = replace(workings, problem=workings.problem._replace(answers=answers))
    fit = replace(_any_fit(), model=model, _workings=workings)
    return fit_report(Analysis(fit, evidence=evidence), "simulated.csv")


def skill(page, name):
    exact = re.compile(f"^{re.escape(name)}$".replace("/", r"\/"))
    return page.locator(".skill").filter(has=page.locator(".name", has_text=exact))


def on_graph(page):
    """The probability on each skill that is shown."""
    pairs = page.locator(".skill:not([hidden])").evaluate_all(
        "all => all.map(s => [s.querySelector('.name').textContent, s.dataset.probability])"
    )
    return pd.Series({name: float(p or "nan") for name, p in pairs})


def assert_same(shown, expected):
    assert set(shown.index) == set(expected.index)
    assert all(abs(shown[key] - value) < 1e-6 for key, value in expected.items())


def fits_the_window(page):
    return page.evaluate("document.documentElement.scrollWidth") <= page.viewport_size["width"]


def within(inner, outer):
    a, b = inner.bounding_box(), outer.bounding_box()
    return all(
        b[start] - 1 <= a[start] and a[start] + a[size] <= b[start] + b[size] + 1
        for start, size in (("x", "width"), ("y", "height"))
    )
