"""The result of a check."""

from dataclasses import asdict, dataclass, field
from html import escape
from textwrap import fill
from typing import Any

import pandas as pd

from identifiability.findings import Condition, EquivalenceSearch, Theorem
from lcbn_graph.data.labels import Label, arrows, in_quotes, listing
from lcbn_graph.fitting.summary import WIDTH
from lcbn_graph.model.core import parameters_of
from lcbn_graph.model.lcbn import LCBN
from lcbn_graph.rank.determination import RankTest

MOST_NAMED = 12
"""Edges, pairs or rows that a text spells out. The report's fields hold them all."""
SAME_VALUE = 1e-9
"""Two parameters this close differ by rounding only."""


def relation_words(deciding_items: dict[tuple[Label, Label], Label]) -> str:
    """Name the relations that no data can decide, and the items that would."""
    skills = list(dict.fromkeys(deciding_items.values()))
    items = (
        f"An item that needs {in_quotes(skills[0])} alone"
        if len(skills) == 1
        else f"For each of {listing(skills, MOST_NAMED)}, an item that needs that skill alone"
    )
    return (
        f"No data from this test can decide {arrows(deciding_items, MOST_NAMED)}: the hierarchy "
        f"fits equally with {'that edge' if len(deciding_items) == 1 else 'such an edge'} added. "
        f"{items} would tell them apart."
    )


def _wrapped(text: str, indent: int = 0, hang: int = 0) -> str:
    return fill(text, WIDTH, initial_indent=" " * indent, subsequent_indent=" " * (indent + hang))


@dataclass(frozen=True, eq=False, repr=False)
class Report:
    """Whether a design is identifiable, and why; the result of `check`.

    Attributes
    ----------
    verdict
        "identifiable", "generically identifiable", "locally identifiable", "undecided" or "not
        identifiable".
    reason
        The ground for the verdict, in words.
    theorems
        Each `Theorem` by name, with its conditions. It is empty for a model that none is about.
    rank
        The `RankTest`.
    untestable_edges
        Edges for which a hierarchy without them gives the same response distribution.
    swappable
        Pairs of skills that could exchange names.
    witness
        Two different models with the same response distribution, if any were found.
    notes
        Sentences on what was left out or overruled.
    given_hierarchy
        The verdict for someone who takes the hierarchy as known.
    deciding_items
        For each of `undecidable_relations`, the skill whose single-skill item would decide it.
    search
        The `EquivalenceSearch`; None if it was not needed or the design is too large.
    model
        The model that was judged, in words.
    undetermined_skills
        The skills whose mastery the design leaves open, or fixes only through an ability.
    """

    verdict: str
    reason: str
    theorems: dict[str, Theorem]
    rank: RankTest
    untestable_edges: list[tuple[Label, Label]]
    swappable: list[tuple[Label, Label]]
    witness: tuple[LCBN, LCBN] | None
    notes: tuple[str, ...]
    given_hierarchy: str = ""
    deciding_items: dict[tuple[Label, Label], Label] = field(default_factory=dict)
    search: EquivalenceSearch | None = None
    model: str = ""
    undetermined_skills: list[Label] = field(default_factory=list)

    _HOW_TO_READ = (
        "The theorems are sufficient conditions: one that holds is enough, and one that fails "
        "proves nothing. Q0 is a set of items, one for each skill. The sparsified Q drops from "
        "each row the prerequisites of its own skills; the densified Q adds them."
    )

    @property
    def conditions(self) -> dict[str, Condition]:
        """The conditions by name. ``B*`` is Theorem S.1's; the chain's is under `theorems`."""
        return {c.name: c for theorem in self.theorems.values() for c in theorem.conditions}

    @property
    def undetermined(self) -> list[tuple[str, Label]]:
        """The parameters that the design cannot fix, as (parameter, name). Under an ability, t
        and the items' values are those at ability 0."""
        return list(self.rank.unidentified)

    @property
    def undecidable_relations(self) -> list[tuple[Label, Label]]:
        """Edges that the hierarchy lacks, and whose addition no data could detect."""
        return list(self.deciding_items)

    def remarks(self) -> list[str]:
        """List what a reader should know beyond the verdict.

        Returns
        -------
        list of str
            The notes, then undecidable relations, untestable edges and swappable skills.

        Examples
        --------
        >>> report = identifiability.check([[1, 0], [1, 1]] * 3, nx.DiGraph([(0, 1)]))
        >>> report.remarks()[0][:24]
        'Untestable edges: 0 -> 1'
        """
        found = list(self.notes)
        if self.deciding_items and relation_words(self.deciding_items) not in self.reason:
            found.append(relation_words(self.deciding_items))
        if self.untestable_edges:
            found.append(
                f"Untestable edges: {arrows(self.untestable_edges, MOST_NAMED)}. A hierarchy "
                "without such an edge can fit the data equally. To test one, give each of its two "
                "skills items that need that skill alone, and show them together."
            )
        if self.swappable:
            pairs = "; ".join(
                " and ".join(map(in_quotes, two)) for two in self.swappable[:MOST_NAMED]
            )
            found.append(f"Skills that could swap names: {pairs}.")
        return found

    def differences(self) -> pd.DataFrame:
        """Tabulate the edges and parameters in which the witness's two models differ.

        Returns
        -------
        DataFrame
            ``parameter``, ``name``, and the values in the ``first`` and the ``second`` model. An
            edge has 1 for the model in which it holds. The table is empty without a witness.

        Examples
        --------
        >>> report = identifiability.check([[1, 0], [1, 0], [0, 1]], nx.DiGraph([(0, 1)]))
        >>> report.differences()["parameter"].tolist()
        ['t', 'slip']
        """
        columns = ["parameter", "name", "first", "second"]
        if self.witness is None:
            return pd.DataFrame(columns=columns)
        first, second = (
            {
                (kind, name): value
                for kind, name, value in model.parameters().itertuples(index=False)
            }
            for model in self.witness
        )
        one, other = (parameters_of(model).structure.dag for model in self.witness)
        rows = [
            ("edge", arrows([pair]), float(dag is one), float(dag is other))
            for dag, alternative in ((one, other), (other, one))
            for pair in dag.with_edges(dag.edges & ~alternative.reach).pairs()
        ]
        rows += [
            (*key, first[key], second[key])
            for key in first
            if key in second and abs(first[key] - second[key]) > SAME_VALUE
        ]
        return pd.DataFrame(rows, columns=columns)

    def summary(self) -> str:
        """Describe the check in plain text.

        Returns
        -------
        str
            The verdict and its reason, then each condition with its evidence.

        Examples
        --------
        >>> report = identifiability.check([[1, 0], [1, 0], [0, 1]], nx.DiGraph([(0, 1)]))
        >>> report.summary().splitlines()[0]
        'Verdict: not identifiable'
        """
        return summary_with(self, [], [])

    def to_dict(self) -> dict[str, Any]:
        """Give the report as plain data.

        Returns
        -------
        dict
            What ``lcbn check --json`` prints of it, with the witness as its `differences`.

        Examples
        --------
        >>> report = identifiability.check([[1, 0], [1, 0], [0, 1]], nx.DiGraph([(0, 1)]))
        >>> report.to_dict()["verdict"]
        'not identifiable'
        """
        return {
            "verdict": self.verdict,
            "reason": self.reason,
            "model": self.model,
            "undetermined": self.undetermined,
            "undetermined_skills": self.undetermined_skills,
            "theorems": [asdict(t) | {"status": t.status} for t in self.theorems.values()],
            "rank": asdict(self.rank),
            "untestable_edges": self.untestable_edges,
            "undecidable_relations": self.undecidable_relations,
            "deciding_items": list(self.deciding_items.values()),
            "given_hierarchy": self.given_hierarchy,
            "search": self.search and asdict(self.search),
            "swappable": self.swappable,
            "witness": self.differences().to_dict("records") if self.witness else None,
            "notes": list(self.notes),
        }

    def __str__(self) -> str:
        return self.summary()

    def __repr__(self) -> str:
        return f"<Report: {self.verdict}>"

    def _repr_html_(self) -> str:
        rows = [
            (theorem.name, c.name, c.status, c.statement, c.evidence)
            for theorem in self.theorems.values()
            for c in theorem.conditions
        ]
        table = pd.DataFrame(rows, columns=["theorem", "condition", "status", "asks", "evidence"])
        texts = [f"Model: {self.model}.", self.reason, *self.remarks(), self.rank.note]
        words = "".join(f"<p>{escape(text)}</p>" for text in texts)
        conditions = table.to_html(index=False) if rows else ""
        return f"<div><h4>Verdict: {self.verdict}</h4>{words}{conditions}</div>"


def summary_with(report: Report, mend: list[str], advice: list[str], details: bool = True) -> str:
    """The summary, with the blocks of a `mend` after the verdict, and `advice` before the rest."""
    blocks = [
        f"Verdict: {report.verdict}\n{_wrapped(f'Model: {report.model}')}",
        _wrapped(report.reason),
        *mend,
        *map(_wrapped, report.remarks()),
        *advice,
    ]
    if not details:
        return "\n\n".join([*blocks, "For the conditions and the evidence, add --details."])
    if report.theorems:
        blocks.append(_wrapped(f"Details. {report._HOW_TO_READ}"))
    for theorem in report.theorems.values():
        lines = [f"{theorem.name} ({theorem.scope}): {theorem.status}"]
        for c in theorem.conditions:
            lines.append(_wrapped(f"{c.name:<4}{c.status:<10}{c.statement} {c.evidence}", 2, 14))
        blocks.append("\n".join(lines))
    if report.rank.note not in report.reason:
        blocks.append(_wrapped(report.rank.note))
    if report.witness:
        table = report.differences()
        text = table.head(MOST_NAMED).to_string(index=False, float_format="{:.4f}".format)
        more = f"\n... and {len(table) - MOST_NAMED} more" if len(table) > MOST_NAMED else ""
        blocks.append(f"Two models that no data can tell apart differ in:\n{text}{more}")
    return "\n\n".join(blocks)
