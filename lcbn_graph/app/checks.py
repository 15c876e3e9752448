"""Which of the slower diagnostics to run."""

from dataclasses import dataclass
from typing import Literal

from lcbn_graph.data.arguments import check_choice, check_count
from lcbn_graph.edges.violations import check_draws
from lcbn_graph.errors import InputError
from lcbn_graph.model.networks import structure_family
from lcbn_graph.thresholds import LEVEL


@dataclass(frozen=True, kw_only=True)
class Checks:
    """The slower diagnostics that a report adds to the usual ones.

    Parameters
    ----------
    standard_errors
        The method of `standard_errors`, or None for none.
    edge_evidence
        Whether each edge is tested by bootstrap too. The quick form always runs.
    hierarchy_test, suggest_q, suggest_edges, cross_validate
        Whether to run the function of that name.
    power
        Whether to work out, by `edge_power`, how many students would settle the three
        inconclusive edges that are nearest to being supported.
    folds, n_boot, n_resamples
        Folds, samples for each bootstrap, and times that the graph is learned again.
    """

    standard_errors: Literal["information", "bootstrap"] | None = None
    edge_evidence: bool = False
    hierarchy_test: bool = False
    suggest_q: bool = False
    suggest_edges: bool = False
    cross_validate: bool = False
    power: bool = False
    folds: int = 5
    n_boot: int = 99
    n_resamples: int = 30

    def _check(self, structure: str) -> None:
        """Refuse at once what would fail only after the slow work."""
        if self.standard_errors is not None:
            check_choice(self.standard_errors, ("information", "bootstrap"), "standard_errors")
        if self.edge_evidence or self.hierarchy_test:
            check_draws(self.n_boot, LEVEL)
        check_count(self.folds, "--folds", 2)
        if self.suggest_edges and not structure_family(structure).hierarchical:
            raise InputError(
                f"--suggest-edges reviews prerequisites, and the {structure} structure has none. "
                "Use the conjunctive one."
            )
