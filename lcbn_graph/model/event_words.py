"""The product's sentences for a reader whose data are events in cases, not answers of students."""

import re
from collections.abc import Iterable
from dataclasses import replace

from lcbn_graph.data.labels import Label
from lcbn_graph.errors import Finding
from lcbn_graph.model.measurement import Measurement

GLOSSARY = {
    "everyone who saw them was right on these items": "every case has these events",
    "everyone who saw them was wrong on these items": "no case has these events",
    "which say nothing of skills": "so their place in the order is open",
    "nobody saw these items": "no case has a record of these events",
    "they may share a passage, or a skill that Q lacks: if so, keep one of each pair, or add the "
    "skill": "they may have a cause in common",
    "a wrong graph or Q": "a wrong graph",
    "add items that tell masters from others more clearly, or test more students": "add more cases",
    "the skills add nothing beyond": "the edges add nothing to",
    "the skills add anything beyond": "the edges add anything to",
    "the skills do add": "the edges do add",
    "from easy to hard": "from common to rare",
    "is easier": "is commoner",
    "equally able": "otherwise alike",
    "mastery rate": "prevalence",
    "mastery rates": "prevalences",
    "mastery probabilities": "probabilities",
    "probability of mastery": "probability of being present",
    "mastered by": "present in",
    "mastered": "present",
    "mastery": "presence",
    "masters": "has",
    "master": "have",
    "student": "case",
    "students": "cases",
    "students who": "cases that",
    "those who": "those that",
    "a skill": "an event",
    "skill": "event",
    "skills": "events",
    "an item": "a column",
    "item": "column",
    "items": "columns",
    "an answer": "a record",
    "answer": "record",
    "answers": "records",
    "guess": "false-positive rate",
    "slip": "false-negative rate",
}
_LOWER = {phrase.lower(): words for phrase, words in GLOSSARY.items()}
_PHRASES = "|".join(map(re.escape, sorted(GLOSSARY, key=len, reverse=True)))
_TERM = rf"(?<![-\w.#\"])(?P<term>(?i:{_PHRASES}))(?![-\w]|\.\w)"
"""Not as a part of a flag, a file's name or an HTML attribute."""
_QUOTED = r"(?<!\w)'[^'\n]*'(?!\w)"


def _translated(match: re.Match[str]) -> str:
    if (term := match["term"]) is None:
        return match[0]
    words = _LOWER[term.lower()]
    return words[0].upper() + words[1:] if term[0].isupper() else words


def of_events(text: str, labels: Iterable[Label] = ()) -> str:
    """The text in those words. The `labels`, and whatever is quoted, stay as they are.

    >>> of_events("Without motor skill, students almost never master 'item 2'.", ["motor skill"])
    "Without motor skill, cases almost never have 'item 2'."
    """
    at_risk = [name for name in map(str, labels) if re.search(_TERM, name)]
    kept = [rf"(?<!\w){re.escape(name)}(?!\w)" for name in sorted(at_risk, key=len, reverse=True)]
    return re.sub("|".join([*kept, _QUOTED, _TERM]), _translated, text)


def worded(text: str, measurement: Measurement) -> str:
    """The text for the reader of this model."""
    return of_events(text, measurement.items) if measurement.of_events else text


def worded_findings(findings: Iterable[Finding], measurement: Measurement) -> list[Finding]:
    """The same for findings. Their private parts quote the data, and stay."""
    if not measurement.of_events:
        return list(findings)
    return [replace(finding, text=worded(finding.text, measurement)) for finding in findings]
