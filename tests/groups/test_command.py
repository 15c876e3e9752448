"""`lcbn fit --groups --covariate`, and the report's section."""

import base64
import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from typer.testing import CliRunner

import lcbn_graph as lg
from lcbn_graph.app.cli import app
from tests.support import simple_q

pytestmark = pytest.mark.filterwarnings("ignore::lcbn_graph.LCBNWarning")

G = lg.linear_hierarchy("ab")
Q = simple_q(G, 4).set_axis([f"q{j}" for j in range(8)])
RESPONSES = lg.LCBN.dina(G, Q, 0.7, 0.1, 0.15).simulate(600).responses.rename("s{}".format)
RESPONSES.index.name = "student"
RESPONSES.iloc[300:450, 2] = 0
ABOUT = pd.DataFrame(
    {
        "track": ["Zebedee"] * 9 + ["<b>$x$"] * 291 + ["=1+1"] * 299 + [None],
        "age": np.random.default_rng(0).normal(10, 1, 600).round(2),
        "school": np.arange(600) % 30,
    },
    RESPONSES.index,
)
ASKED = "--groups track --covariate age --clusters school"


def lcbn(line, status=0):
    result = CliRunner().invoke(app, f"fit {line} --q q.csv --hierarchy h.csv".split())
    assert result.exit_code == status, result.output
    return result


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Q.to_csv("q.csv")
    lg.export(G, "h.csv")
    RESPONSES.to_csv("r.csv")
    ABOUT.join(RESPONSES).to_csv("wide.csv")
    ABOUT[::-1].to_csv("about.csv", sep=";", decimal=",")


@pytest.fixture(scope="module")
def fit():
    return lg.fit(RESPONSES, Q, G)


@pytest.mark.parametrize(
    "source", ["wide.csv", "no_ids.csv --no-ids", "long.csv", "r.csv --student-file about.csv"]
)
def test_every_source_gives_the_tables_of_the_functions(fit, source, monkeypatch):
    monkeypatch.setattr("lcbn_graph.app.results.fit_report", lambda *_: "")
    ABOUT.join(RESPONSES).to_csv("no_ids.csv", index=False)
    RESPONSES.melt(None, None, "item", "score", ignore_index=False).join(ABOUT).to_csv("long.csv")
    found = json.loads(lcbn(f"{source} {ASKED} --json").stdout)
    rates = lg.compare_groups(fit, ABOUT["track"], clusters=ABOUT["school"]).rates.drop("Zebedee")
    effects = lg.covariate_effects(fit, ABOUT["age"], clusters=ABOUT["school"])
    for name, table in (("group_rates", rates), ("covariate_effects", effects)):
        expected = pytest.approx(table["se"].tolist(), rel=1e-4)
        assert [row["se"] for row in found[name]] == expected
        assert pd.read_csv(f"results/{name}.csv")["se"].tolist() == expected
    assert [row["item"] for row in found["dif"] if row["flagged"]] == ["q2"]


def test_the_report_has_pictures_keeps_labels_as_text_and_withholds_a_tiny_group():
    result = lcbn(f"wide.csv {ASKED} --category track")
    assert "Zebedee" in result.stderr and "q2 (harder for =1+1" in " ".join(result.stdout.split())
    page = Path("results/report.html").read_text("utf-8")
    section = page[page.index('<h2 id="groups">') : page.index('<h2 id="statistics">')]
    pictures = [base64.b64decode(data).decode() for data in re.findall('base64,(.*?)"', section)]
    assert len(pictures) == 3 and all("&lt;b&gt;$x$" in text for text in (section, pictures[0]))
    assert "<b>" not in section and "are withheld" in section and ": 1 student." in section
    files = [path.read_text("utf-8") for path in Path("results").iterdir()]
    assert not any("Zebedee" in text for text in files + pictures)
    assert "\n'=1+1," in Path("results/group_rates.csv").read_text()


def test_collinear_covariates_lose_nothing_else():
    ABOUT.assign(months=ABOUT["age"] * 12).to_csv("about.csv")
    result = lcbn("r.csv --student-file about.csv --covariate age --covariate months")
    assert "'age', 'months' are collinear" in " ".join(result.output.split())
    assert Path("results/report.html").exists() and not list(Path("results").glob("cov*"))


@pytest.mark.parametrize(
    ("line", "about", "message"),
    [
        ("r.csv --groups sex", "", "no single column 'sex'"),
        ("wide.csv --clusters school", "", "--clusters serves"),
        ("wide.csv --covariate age --category age", "", "named twice"),
        ("r.csv --groups g", "student,h\ns1,a\n", "none of the columns 'g'"),
        ("r.csv --groups g", "g,h\na,b\nc,d\n", "needs the student IDs"),
        ("r.csv --groups g", "id,g\n1,a\n2,b\n", "no ID under 'id'"),
        ("r.csv --groups g", "id,g\ns1,a\ns1,b\n", "row 3, column 'g' gives its student another"),
        ("r.csv --groups g", "id,g,h\ns1,,a\ns2,NA,b\n", "is empty"),
        ("r.csv --covariate g", "id,g\ns1,1\ns2,2\ns3,?\n", "but also '?'"),
    ],
)
def test_bad_columns_are_refused_before_the_fit(line, about, message):
    Path("about.csv").write_text(about)
    result = lcbn(line + (" --student-file about.csv" if about else ""), 2)
    assert message in " ".join(result.output.split()) and not Path("results").exists()


def test_the_report_from_python_and_the_picture_of_many_groups(fit):
    lg.report(fit, "report.html", groups=np.arange(600) // 300)
    assert "q2 (harder for 1 than for 0)" in Path("report.html").read_text("utf-8")
    with pytest.raises(lg.InputError, match="clusters serve"):
        lg.report(fit, "report.html", clusters=ABOUT["school"])
    found = lg.compare_groups(fit, ABOUT["school"])
    dots = lg.plot.group_rates(found).collections[0].get_offsets()
    assert dots[:, 0].tolist() == found.rates["rate"].tolist()
    with pytest.raises(lg.InputError, match=r"result of lg\.dif"):
        lg.plot.dif(found.rates)
    pyplot.close("all")
