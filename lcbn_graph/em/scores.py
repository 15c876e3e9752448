"""Each student's score vector, by whichever engine suits the model."""

from collections.abc import Iterator

import numpy as np

from lcbn_graph.data.answers import Codes
from lcbn_graph.data.labels import Floats
from lcbn_graph.data.sparse import Stored, take_rows
from lcbn_graph.em.counts import FEWEST_ROWS, StudentModel
from lcbn_graph.em.fitter import EMFitter
from lcbn_graph.model.ability import StudentPriors
from lcbn_graph.model.parameters import Parameters


def student_scores(
    fitter: EMFitter, params: Parameters, stored: Stored, known: Codes | None = None
) -> Iterator[tuple[slice, Floats, Floats]]:
    """Yield chunks of students: their rows, and their log-likelihoods with any `known` skills,
    and the gradients of those in `params.values`, as (n_students, n_values)."""
    structure = params.structure
    ability = params.ability
    engine, items = fitter.by_student(structure, ability)
    priors = StudentPriors.shared(ability, len(structure.dag))
    probs = structure.cell_probs(params.structure_values)
    model = StudentModel(probs, items.by_node(params.item_values, ability), priors)
    to_structure = structure.cell_gradient(params.structure_values)
    to_items = items.gradient(params.item_values)[np.flatnonzero(params.reached)]
    size = max(engine.batch_rows(len(priors.nodes)), FEWEST_ROWS)
    for rows in (slice(at, at + size) for at in range(0, len(stored), size)):
        scores = engine.prepare(take_rows(stored, rows), None if known is None else known[rows])(
            model
        )
        parts = [to_structure @ scores.structure]
        parts += [scores.skill_slopes] if ability else []
        parts += [to_items @ scores.cells]
        parts += [] if params.item_slopes is None else [scores.item_slopes]
        yield rows, scores.log_likelihoods, np.vstack(parts).T
