"""Nothing about a single student reaches the files that are passed on."""

import base64
import json
import re
import warnings
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

import lcbn_graph as lg
from lcbn_graph.app import analysis, inputs
from lcbn_graph.app.cli import app
from tests.support import simple_q

pytestmark = pytest.mark.filterwarnings("ignore::lcbn_graph.LCBNWarning")

MARK = "zq7mark"
G = lg.linear_hierarchy(["a", "b"])
Q = simple_q(G, 4).set_axis([f"i{j}" for j in range(8)])
X = lg.LCBN.dina(G, Q, t=0.6).simulate(60).responses.astype(float)
X = X.rename(index=f"{MARK}{{}}@school.example".format).rename_axis("student")
X.iloc[0] = np.nan
KINDS = [lg.LCBNWarning, *lg.LCBNWarning.__subclasses__(), lg.OneAbilityWarning, RuntimeWarning]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    X.to_csv("r.csv")
    Q.to_csv("q.csv")
    lg.export(G, "h.csv")


def content(path):
    text = Path(path).read_text("utf-8")
    pictures = re.findall(r"base64,([\w+/=]+)", text)
    return text + "".join(base64.b64decode(picture).decode() for picture in pictures)


def run(options=""):
    line = f"fit r.csv --q q.csv --hierarchy h.csv --students {options}"
    result = CliRunner().invoke(app, line.split())
    assert result.exit_code == 0, result.stderr
    assert MARK in content("results/students.html")
    assert MARK not in content("results/report.html") + content("results/model.json")
    return result, content("results/report.html")


def test_the_warnings_of_a_fit_and_its_readers_give_counts_there_and_names_in_the_terminal():
    table = X.assign(i0=1 - X["i0"], i1=X["i1"] * 0, i2=np.nan, weight=7654.321)
    table[f"about {MARK}"] = f"{MARK} was ill"
    table.iloc[1, 2] = 1
    table.to_csv("r.csv")
    result, page = run("--max-iter 3 --se --json")
    found = {finding["code"]: finding for finding in json.loads(result.stdout)["findings"]}
    assert {"blank_students", "items_all_wrong", "few_students", "not_converged"} <= set(found)
    assert found["items_all_wrong"]["subjects"] == ["i1"] and MARK not in json.dumps(found)
    assert f"{MARK}0@" in result.stderr and "No answers from 1 of the students" in page
    assert "further warning" in page and "7654" not in page
    assert re.search(r"<td>i2</td><td>\w</td><td[^>]*>1</td><td[^>]*>–</td>", page)


def test_no_kind_of_warning_or_error_carries_its_words_there(monkeypatch):
    read_q = inputs.q_in

    def noisy(*args, **options):
        for kind in KINDS:
            warnings.warn(f"{kind.__name__} of {MARK}", kind, stacklevel=1)
        lg.Finding("odd_rows", "2 rows are odd.", lg.DataWarning, private=f"See {MARK}.").warn()
        return read_q(*args, **options)

    def failing(kind):
        def fail(*_, **__):
            raise kind(f"{kind.__name__} at {MARK}")

        return fail

    monkeypatch.setattr(inputs, "q_in", noisy)
    monkeypatch.setattr(analysis, "fit_statistics", failing(lg.LimitError))
    monkeypatch.setattr(analysis, "item_fit", failing(lg.InputError))
    monkeypatch.setattr(analysis, "compare_structures", failing(KeyError))
    monkeypatch.setattr(lg.plot, "items", failing(ValueError))
    with warnings.catch_warnings():
        warnings.simplefilter("always")
        result, page = run()
    assert f"{len(KINDS)} further warnings" in page and "2 rows are odd." in page
    assert "M2 is left out" in page and "Item fit is left out" in page
    for said in ("DataWarning of", "LimitError at", "InputError at", "KeyError at", "See"):
        assert f"{said} {MARK}" in " ".join(result.output.split())


def test_python_has_the_same_report_and_the_released_types():
    with pytest.warns(lg.DataWarning, match=MARK):
        fit = lg.fit(X, Q, G)
    assert all(isinstance(warning, lg.LCBNWarning) for warning in fit.warnings)
    assert [type(note) for note in fit.notes] == [str] and MARK in fit.summary()
    overview = lg.report(fit, "report.html", lg.Checks(cross_validate=True, folds=2))
    lg.save(fit, "model.json")
    page = content("report.html")
    assert overview.mastery.verdict in page and "ability on answers" in page
    assert "<img" in fit._repr_html_() and "No answers from 1" in fit._repr_html_()
    assert MARK not in page + content("model.json") + fit._repr_html_() + repr(overview)


@pytest.mark.parametrize("score", [0, 1])
def test_answers_that_are_all_alike_print_no_nan(score):
    (X * 0 + score).to_csv("r.csv")
    result, page = run("--se --cross-validate --folds 2 --suggest-q --suggest-edges")
    prose = re.sub(r"<script.*?</script>|base64,[\w+/=]+|<\?xml.*", "", page, flags=re.DOTALL)
    assert not re.findall(r".{0,60}\bnan\b", result.output + prose, re.IGNORECASE)
    assert "It failed" not in result.stderr
