"""Parts of the graph that no item and no ability ties together, and so are followed apart.

The likelihood is the product of the strands', so the work follows the sum of their patterns and
not the product.
"""

from dataclasses import dataclass

import networkx as nx
import numpy as np

from lcbn_graph.data.labels import Bools, Ints
from lcbn_graph.growth.panel import Panel
from lcbn_graph.growth.process import Chain, Flows, Process


@dataclass(frozen=True, eq=False)
class Strand:
    """Some parts of a process, with the answers to the items that need their skills."""

    parts: list[int]
    items: Ints
    panel: Panel
    pattern: Ints
    """For each pattern of all skills, the strand's pattern within it."""

    def cells(self, cells: Ints) -> Ints:
        """From all items by all patterns, the strand's items by its patterns."""
        return cells[np.ix_(self.items, np.unique(self.pattern, return_index=True)[1])]

    def chain(self, whole: Chain) -> Chain:
        start = np.array([np.bincount(self.pattern, row) for row in whole.start], dtype=float)
        return Chain(start, [[matrices[k] for k in self.parts] for matrices in whole.transitions])


def strands_of(process: Process, needs: Bools, panel: Panel, ability: bool) -> list[Strand]:
    """`needs` is items by skills."""
    sizes = np.array([len(part) for part in process.parts])
    touches = np.column_stack([needs[:, part.skills].any(axis=1) for part in process.parts])
    touches[:, 0] |= ~touches.any(axis=1)
    tied = nx.from_numpy_array((touches.T @ touches) | ability)
    within = np.indices(tuple(sizes)).reshape(len(sizes), -1)
    strands = []
    for parts in map(sorted, nx.connected_components(tied)):
        items = np.flatnonzero(touches[:, parts].any(axis=1))
        answers = panel if len(items) == len(needs) else panel.with_codes(panel.codes[:, :, items])
        pattern = np.ravel_multi_index(tuple(within[parts]), tuple(sizes[parts]))
        strands.append(Strand(parts, items, answers, np.asarray(pattern)))
    return strands


def joined(strands: list[Strand], flows: list[Flows]) -> Flows:
    """The flows of all parts. Their start adds up to each strand's, which is all that is read."""
    start = flows[0].start[:, strands[0].pattern]
    for strand, flow in zip(strands[1:], flows[1:], strict=True):
        start *= flow.start[:, strand.pattern] / flow.start.sum(axis=1, keepdims=True)
    order = np.argsort([k for strand in strands for k in strand.parts])
    by_transition = zip(*(flow.transitions for flow in flows), strict=True)
    listed = ([counts for by_part in each for counts in by_part] for each in by_transition)
    return Flows(start, [[by_part[k] for k in order] for by_part in listed])
