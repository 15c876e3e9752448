"""What the summary and the report open with: three questions of a test designer, answered."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import pandas as pd

from identifiability.conditions.theorems import ALL_CLEAR
from lcbn_graph.app.analysis import Analysis
from lcbn_graph.app.sentences import fits_roughly
from lcbn_graph.data.labels import Label, arrows, counted, listing
from lcbn_graph.diagnostics.accuracy import OTHER_RULES, Accuracy
from lcbn_graph.edges.settling import settling_steps
from lcbn_graph.edges.words import strength
from lcbn_graph.errors import Finding, OneAbilityWarning
from lcbn_graph.fitting.baselines import ON_ANSWERS
from lcbn_graph.fitting.summary import error_rates
from lcbn_graph.fitting.undetermined import (
    NEARLY_SINGULAR,
    NOT_IDENTIFIABLE,
    ONLY_BY_ABILITY,
    UNDECIDED,
    undetermined_skills,
)
from lcbn_graph.graph.rules import rules_in
from lcbn_graph.model.core import parameters_of
from lcbn_graph.model.event_words import worded
from lcbn_graph.model.lcbn import LCBN
from lcbn_graph.plot.canvas import percent
from lcbn_graph.thresholds import FAIR_ACCURACY, GOOD_ACCURACY, SCREENING_LEVEL

MOST_NAMED = 4
MOST_LISTED = 160
"""Characters of a list of edges that can be taken in at a glance."""
MOST_RULES = 4
"""Rules that are spelled out."""
BEYOND_ABILITY = (
    "Ability acts on the answers in this model, so mastery means doing better on a skill's items "
    "than general ability explains. For reports on students, fit ability on skills only."
)
RIVALS = {
    OTHER_RULES: ("A model with other rules for some items", ""),
    ON_ANSWERS: (
        "A model in which general ability helps on every item",
        "There, having a skill means doing better on its items than general ability explains. "
        "Neither model need be the truth.",
    ),
}
"""Each rival in a teacher's words, and what mastery means under it."""
STEPS_BY_WARNING = {
    "reversed_items": "Check the scoring key and Q of the items that work the wrong way round.",
    "copied_items": "Check the file for a column that was pasted over another.",
    "anchors_misfit": "Check the fixed items that work otherwise than when they were calibrated.",
    "unequal_errors": "Fit again with --items free, since the items differ in their errors.",
    "item_rules": "Fit again with --measurement auto, which chooses each item's rule.",
    "dependent_items": "Find out why some items go together beyond the model; see the warning.",
    "absent_skills": "Check the items of the skills in which students are not shown to differ.",
    NEARLY_SINGULAR: "Add sharper items for the skills whose mastery the answers barely fix.",
}
_STATUSES = ("supported", "assumed", "contradicted", "inconclusive", "untestable")


@dataclass(frozen=True)
class Verdict:
    """A verdict in one sentence, and its grounds.

    Attributes
    ----------
    verdict
        The answer.
    grounds
        The sentences that it rests on.
    """

    verdict: str
    grounds: list[str]


@dataclass(frozen=True)
class Overview:
    """What a report opens with.

    Attributes
    ----------
    alarms
        The warnings about the hierarchy, which come before all else.
    prerequisites
        Which prerequisites are supported.
    mastery
        How far the mastery scores can be trusted.
    steps
        What to do next, the most pressing first.
    cautions
        The other warnings.
    """

    alarms: list[Finding]
    prerequisites: Verdict
    mastery: Verdict
    steps: list[str]
    cautions: list[Finding]


def _edges(evidence: pd.DataFrame | None, status: str) -> list[tuple[Label, Label]]:
    if evidence is None:
        return []
    rows = evidence[evidence["status"] == status]
    return list(zip(rows["prerequisite"], rows["dependent"], strict=True))


def edges_by_status(analysis: Analysis) -> pd.DataFrame | None:
    """The evidence to show: supported edges first, and no column that was not computed."""
    if analysis.evidence is None:
        return None
    ordered = analysis.evidence.sort_values(
        "status", key=lambda column: column.map(_STATUSES.index), kind="stable"
    )
    return ordered.drop(columns="tested", errors="ignore").dropna(axis=1, how="all")


def _named(kind: str, edges: list[tuple[Label, Label]]) -> str:
    """The edges by name, or only their number if the list is long."""
    names = arrows(edges, len(edges))
    shown = names if len(names) <= MOST_LISTED else counted(len(edges), "edge")
    return f"{kind.capitalize()}: {shown}."


def _strengths(evidence: pd.DataFrame) -> list[str]:
    """How strong the supported edges are: each of a few, or else the weakest."""
    rows = evidence[evidence["status"] == "supported"]
    few = len(rows) <= MOST_NAMED
    shown = rows if few else rows.nlargest(1, "leak")
    optional = shown["route_support"].notna() if "route_support" in shown else [False] * len(shown)
    sentences = list(
        map(strength, shown["prerequisite"], shown["dependent"], shown["leak"], optional)
    )
    return sentences if few else [f"The weakest of the supported edges: w{sentences[0][1:]}"]


def _has_exceptions(analysis: Analysis) -> bool:
    """Whether a strict model was fitted although its prerequisites clearly leak."""
    if analysis.evidence is None or analysis.fit.model.structure == "leaky":
        return False
    rows = analysis.evidence.query("status == 'supported'")
    found = any(finding.code == "leaks" for finding in analysis.fit.findings)
    return found or bool((rows["p_value"] * len(analysis.evidence) < SCREENING_LEVEL).any())


def _one_ability(analysis: Analysis) -> bool:
    return any(finding.category is OneAbilityWarning for finding in analysis.warnings())


def _rules(analysis: Analysis) -> list[str]:
    """The first few rules, each with what the evidence says of it."""
    evidence = analysis.evidence
    rules = rules_in(analysis.fit.hierarchy)
    statuses = {}
    if rules and evidence is not None:
        statuses = dict(zip(evidence["dependent"], evidence["rule_status"], strict=True))
        idle = evidence[~evidence["route_needed"].fillna(True)]
        for skill, parents in idle.groupby("dependent", sort=False)["prerequisite"]:
            statuses[skill] += f", with no sign that it needs a route through {listing(parents)}"
    found = [
        f"{skill} needs {rule.in_words()}"
        + (f"; that rule is {statuses[skill]}." if statuses else ".")
        for skill, rule in islice(rules.items(), MOST_RULES)
    ]
    if (rest := len(rules) - len(found)) > 0:
        found.append(f"{counted(rest, 'more skill')} with alternative routes: see the graph.")
    return found


def _prerequisites(analysis: Analysis) -> Verdict:
    structure = parameters_of(analysis.fit.model).structure
    if _one_ability(analysis) and structure.hierarchical and structure.dag.edges.any():
        return Verdict("None: the graph only orders the skills from easy to hard.", [])
    pairs = structure.dag.pairs()
    origin = "learned" if analysis.fit.method else "given"
    if not pairs:
        return Verdict(f"The {origin} graph has no edges.", [])
    if not structure.hierarchical:
        return Verdict(
            f"The edges of the {structure.kind} structure are not strict prerequisites.",
            [_named("given", pairs)],
        )
    edges = counted(len(pairs), f"{origin} edge")
    if analysis.evidence is None:
        return Verdict("None has been tested.", [*_rules(analysis), _named(origin, pairs)])
    groups = {status: found for status in _STATUSES if (found := _edges(analysis.evidence, status))}
    grounds = [*_rules(analysis), *(_named(status, found) for status, found in groups.items())]
    grounds += _strengths(analysis.evidence)
    if analysis.edge_suggestions and analysis.edge_changes() is None:
        grounds.append("The review of the graph finds no edge to add, drop or reverse.")
    n = len(groups.get("supported", ()))
    if len(pairs) == 1:
        verdict = f"The one {origin} edge is {next(iter(groups))}."
    elif n == len(pairs):
        verdict = f"All {edges} are supported."
    else:
        verdict = f"{n or 'None'} of the {edges} {'are' if n > 1 else 'is'} supported."
    return Verdict(verdict, grounds)


def _unidentified(analysis: Analysis) -> bool:
    return any(f.code in (NOT_IDENTIFIABLE, ONLY_BY_ABILITY) for f in analysis.warnings())


def _undetermined(analysis: Analysis) -> list[Label]:
    skills = analysis.fit.model.q.columns
    return list(skills[undetermined_skills(analysis.warnings(), skills)])


def _unproven(analysis: Analysis) -> bool:
    """Whether no test has shown the design to be identifiable."""
    if analysis.design:
        return analysis.design.verdict not in ALL_CLEAR
    return any(finding.code == UNDECIDED for finding in analysis.fit.findings)


def _least_accuracy(analysis: Analysis) -> pd.Series:
    """By skill, the lowest accuracy under the model itself and under each rival."""
    found = [analysis.accuracy, *(rival.accuracy for rival in analysis.rivals)]
    return pd.concat([accuracy.skills for accuracy in found if accuracy], axis=1).min(axis=1)


def _weak_skills(analysis: Analysis) -> list[Label]:
    """Those that are too often misclassified, the worst first."""
    if analysis.accuracy is None:
        return []
    skills = _least_accuracy(analysis)
    return list(skills[skills.round(2) < GOOD_ACCURACY].sort_values().index)


def _reservations(analysis: Analysis) -> Iterator[str]:
    """Why the scores may be worse than their accuracy says."""
    if fits_roughly(analysis.statistics):
        yield "The model fits only roughly, so the scores look surer than they are."
    if analysis.behind_two_pl() and not _one_ability(analysis):
        yield "One continuous ability fits better, so much of each score is general ability."
    held_out = analysis.validation
    if held_out is not None and held_out["log_loss"]["model"] >= held_out["log_loss"]["item means"]:
        yield "The scores predict held-out answers no better than the items' means do."
    if analysis.fit.model.ability == "answers":
        yield BEYOND_ABILITY
    if not analysis.fit.exact:
        yield "The scores are approximate: this model is too large for exact inference."
    if _unproven(analysis) and not _unidentified(analysis):
        yield "The test has not been shown to fix every parameter of this model."
    if warnings := analysis.warnings():
        yield f"The fit has {counted(len(warnings), 'warning')} to read first."


def _how_many(accuracy: Accuracy) -> str:
    ends = " to ".join(dict.fromkeys(map(percent, accuracy.skills.agg(["min", "max"]))))
    whole = f", and {percent(accuracy.pattern)} on all skills at once"
    return (
        f"{ends} of students are classified correctly on each skill"
        f"{whole if len(accuracy.skills) > 1 else ''}"
    )


def _mastery(analysis: Analysis) -> Verdict:
    grounds = []
    accuracy = analysis.accuracy
    reservations = list(_reservations(analysis))
    if accuracy and not _undetermined(analysis):
        grounds.append(f"If the model is true, {_how_many(accuracy)}.")
    for rival in analysis.rivals:
        model, meaning = RIVALS[rival.name]
        grounds.append(
            f"{model} fits better, by {rival.lead:,.0f} in BIC. If that one is true, "
            f"{_how_many(rival.accuracy)}. {meaning}".strip()
        )
    if analysis.validation is not None and analysis.validation["auc"].notna().all():
        auc = analysis.validation["auc"]
        grounds.append(
            f"On held-out answers its AUC is {auc['model']:.3f}, against {auc['one ability']:.3f} "
            f"for one ability and {auc['item means']:.3f} for item means."
        )
    if _one_ability(analysis):
        verdict = "Not as separate skills: they tell little more than one overall score."
    elif skills := _undetermined(analysis):
        verdict = f"Not yet: the answers do not fix who has {listing(skills, MOST_NAMED)}."
    elif _unidentified(analysis):
        verdict = "Not yet: another model would fit these answers equally well."
    elif accuracy is None:
        verdict = "Their accuracy could not be measured."
    elif round(_least_accuracy(analysis).min(), 2) < FAIR_ACCURACY:
        verdict = "Too unsure, for some skills, to decide about single students."
    elif reservations:
        verdict = "With caution: check a score before you act on it."
    elif _weak_skills(analysis):
        verdict = "Fairly reliable: a guide for teaching, not for high stakes."
    else:
        verdict = "Reliable for every skill."
    return Verdict(verdict, grounds + reservations)


def _steps_for_the_graph(analysis: Analysis) -> Iterator[str]:
    """No edge gets two pieces of advice."""
    evidence = analysis.open_evidence()
    if ruled := analysis.skills_noted("routes"):
        yield f"Fit again with --structure routes: {listing(ruled)} seems to have alternatives."
    elif (changes := analysis.edge_changes()) is not None:
        rows = changes.head(MOST_NAMED).itertuples()
        named = [f"{row.change} {row.prerequisite} -> {row.dependent}" for row in rows]
        more = f", and {len(changes) - MOST_NAMED} more" if len(changes) > MOST_NAMED else ""
        yield f"Review the suggested changes to the graph: {', '.join(named)}{more}."
    elif edges := _edges(evidence, "contradicted"):
        how = "Forbid {} with --forbid" if analysis.fit.method else "Drop {} from the hierarchy"
        yield f"{how.format(arrows(edges))}, and fit again."
    if _has_exceptions(analysis) and not ruled:
        yield (
            "Some students master a skill without its prerequisite, which these scores rule out. "
            "To score them, fit again with --structure leaky."
        )
    if _edges(evidence, "untestable"):
        yield "To test an untestable edge, add items that need each of its two skills alone."
    if evidence is not None:
        yield from settling_steps(analysis.fit, evidence, analysis.students_needed)
    structure = parameters_of(analysis.fit.model).structure
    if analysis.evidence is None and structure.hierarchical and structure.dag.edges.any():
        yield "Take the edges as guesses: they have not been tested."


def _steps(analysis: Analysis) -> Iterator[str]:
    """The most pressing first."""
    if _one_ability(analysis):
        yield (
            "Report one overall score, and do not teach by the arrows. To tell skills apart, write "
            "easy and hard items for each."
        )
    warned = {finding.code for finding in analysis.warnings()}
    yield from (step for code, step in STEPS_BY_WARNING.items() if code in warned)
    if _unidentified(analysis):
        yield "Add the items that lcbn check lists, so that the design is identifiable."
    if _one_ability(analysis):
        return
    yield from _steps_for_the_graph(analysis)
    if weak := _weak_skills(analysis):
        yield f"Add items for the skills that are measured least well: {listing(weak, MOST_NAMED)}."
    if analysis.suggestions and len(changes := analysis.suggestions.changes):
        items = listing(changes["item"], MOST_NAMED)
        yield f"Review the rows of Q for {items}; see suggested_q.csv."
    elif analysis.suggestions is None and fits_roughly(analysis.statistics):
        yield "Look for the cause of the misfit in Q: lcbn fit --suggest-q."
    if analysis.rivals:
        yield "Check by other means the students and skills that mastery_reversed.csv lists."
    if not (_unidentified(analysis) or _undetermined(analysis)):
        yield (
            "See each student's skills in mastery.csv. With --students, students.html shows who "
            "is ready for which skill."
        )


def _records(analysis: Analysis) -> Verdict:
    """For events, in place of the verdict on mastery."""
    if _unidentified(analysis) or _undetermined(analysis):
        return Verdict("Not known: these data do not fix the error rates.", [])
    intervals = " For intervals, add --se." * (analysis.errors is None)
    grounds = [f"Whatever else breaks the order counts as an error too.{intervals}"]
    if analysis.accuracy:
        grounds.append(f"If the model is true, {_how_many(analysis.accuracy)}.")
    if fits_roughly(analysis.statistics):
        grounds.append(
            "The model fits only roughly, so its probabilities look surer than they are."
        )
    if _unproven(analysis):
        grounds.append("The graph has not been shown to fix every parameter of this model.")
    return Verdict(error_rates(analysis.fit.model), grounds)


def _steps_for_events(analysis: Analysis) -> Iterator[str]:
    if any(finding.code == "copied_items" for finding in analysis.warnings()):
        yield STEPS_BY_WARNING["copied_items"]
    if _one_ability(analysis):
        yield "Do not read the arrows as an order in which the events arise."
    else:
        yield from _steps_for_the_graph(analysis)
    if _unidentified(analysis) or _undetermined(analysis):
        yield "Rely on the records as they stand, since these data cannot correct them."
    else:
        yield "With model.json, lcbn query says what some events imply of the others."


def questions(model: LCBN) -> tuple[str, str]:
    """Those that the two verdicts answer."""
    if parameters_of(model).measurement.of_events:
        return "Which events wait for which?", "How faithful are the records?"
    return "Which prerequisites are supported?", "How far can the mastery scores be trusted?"


def overview(analysis: Analysis) -> Overview:
    """Answer the three questions."""
    measurement = parameters_of(analysis.fit.model).measurement
    trust, steps = (_records, _steps_for_events) if measurement.of_events else (_mastery, _steps)

    def in_words(found: Verdict) -> Verdict:
        verdict, *grounds = (worded(text, measurement) for text in (found.verdict, *found.grounds))
        return Verdict(verdict, grounds)

    warnings = sorted(analysis.warnings(), key=lambda f: f.category is not OneAbilityWarning)
    return Overview(
        [finding for finding in warnings if finding.severity == "serious"],
        in_words(_prerequisites(analysis)),
        in_words(trust(analysis)),
        [worded(step, measurement) for step in steps(analysis)],
        [finding for finding in warnings if finding.severity != "serious"],
    )
