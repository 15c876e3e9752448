"""What the report's section on groups shows."""

from __future__ import annotations

from typing import Any

import pandas as pd

from lcbn_graph import plot
from lcbn_graph.app.groups.study import GroupStudy
from lcbn_graph.app.html.rendering import picture, table
from lcbn_graph.data.labels import label_text
from lcbn_graph.groups.bias import NOT_COMPARED

MOST_DRAWN = 60
"""Skills in a picture."""
MOST_EFFECTS_DRAWN = 200


def _rows(frame: pd.DataFrame) -> pd.DataFrame:
    """With labels as text, an interval in one cell, and the adjusted p-value as the p-value."""
    rows = frame.reset_index()
    for name in {"group", "reference", "skill", "covariate", "item"}.intersection(rows):
        rows[name] = rows[name].map(label_text)
    if "low" in rows:
        rows["interval"] = [f"{row.low:.3f} to {row.high:.3f}" for row in rows.itertuples()]
    if "p_adjusted" in rows:
        rows["p_value"] = rows["p_adjusted"]
    if "status" in rows:  # A column called status would be coloured as an edge's is.
        rows["remark"] = rows["status"]
    return rows


def _mastery(study: GroupStudy) -> dict[str, Any] | None:
    if (found := study.comparison) is None:
        return None
    return {
        "sentences": list(study.on_mastery()),
        "picture": len(found.rates) > 0
        and len(found.tests) <= MOST_DRAWN
        and picture(plot.group_rates, found),
        "rates": table(
            _rows(found.rates),
            group="Group",
            skill="Skill",
            students="Students",
            rate="Mastery rate",
            interval="95% interval",
            remark="Status",
        ),
        "tests": table(
            _rows(found.tests.query("df > 0").dropna()), skill="Skill", p_value="Adjusted p"
        ),
    }


def _effects(study: GroupStudy) -> dict[str, Any] | None:
    if (found := study.effects) is None or found.empty:
        return None
    rows = _rows(found)
    return {
        "sentences": list(study.on_effects()),
        "picture": len(found) <= MOST_EFFECTS_DRAWN and picture(plot.covariate_effects, found),
        "table": table(
            rows if rows["reference"].ne("").any() else rows.drop(columns="reference"),
            skill="Skill",
            covariate="Covariate",
            reference="Against",
            estimate="Effect",
            interval="95% interval",
            p_value="Adjusted p",
            remark="Status",
        ),
    }


def _items(study: GroupStudy) -> dict[str, Any] | None:
    if (found := study.items) is None:
        return None
    compared = found[found["status"] != NOT_COMPARED].sort_values("p_value")
    titles = {
        "item": "Item",
        "group": "Group",
        "reference": "Against",
        "effect": "Effect",
        "effect_without": "Without its skills",
        "effect_with": "With them",
        "size": "Size",
        "p_value": "Adjusted p",
        "remark": "Status",
    }
    return {
        "sentences": list(study.on_items()),
        "picture": picture(plot.dif, found),
        "flagged": table(_rows(compared[compared["flagged"]]), **titles),
        "others": table(_rows(compared[~compared["flagged"]]).drop(columns="size"), **titles),
    }


def group_section(study: GroupStudy | None) -> dict[str, Any] | None:
    """The values of the template `groups.html`."""
    if study is None:
        return None
    return {
        "failures": study.failures,
        "mastery": _mastery(study),
        "effects": _effects(study),
        "bias": _items(study),
        "remarks": list(study.on_students()),
    }
