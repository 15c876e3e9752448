"""Whether a test design can recover the parameters of an LCBN, and what to add if not."""

from identifiability.algebra import Symbolic
from identifiability.checking import check, critical_items
from identifiability.findings import Condition, EquivalenceSearch, Theorem
from identifiability.repairs.repairing import RepairWarning, minimal_design, repair
from identifiability.report import Report
from lcbn_graph.rank.determination import RankTest

__all__ = [
    "Condition",
    "EquivalenceSearch",
    "RankTest",
    "RepairWarning",
    "Report",
    "Symbolic",
    "Theorem",
    "check",
    "critical_items",
    "minimal_design",
    "repair",
]
