"""What each special fast path gains; under 1.5 times, it should go. Only TIMSS is not simulated."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any
from unittest.mock import patch

import numpy as np
from common import main, real_data, timed
from families import complete_test, curriculum, draw_answers, draw_q, draw_skills, sparse_test

import lcbn_graph as lg
from lcbn_graph.edges.neighbourhoods import Neighbourhoods
from lcbn_graph.em import ability_mixture, message_estep
from lcbn_graph.em.counts import Point
from lcbn_graph.em.workers import one_blas_thread
from lcbn_graph.model.inference import cliques


def _step(fitter: Any, params: Any, repeats: int) -> float:
    estep = replace(fitter, single_precision=True)._steps(params.structure, params.ability)[0]
    with one_blas_thread():
        for _ in range(2):  # Lays the students out, and settles any windows.
            estep.expect(Point.of(params))
        return timed(lambda: estep.expect(Point.of(params)), repeats)[0]


def _curriculum(size: int, each: int, n: int, seen: float) -> tuple[Any, Any]:
    g = curriculum("layers", size, 0)
    skills = draw_skills(g, "layers", n, True, 0)
    q = draw_q(list(skills), each, 0, 0)
    fit = lg.fit(draw_answers(skills, q, seen, 0), q, g, ability="skills", max_iter=12)
    return fit._workings.fitter, fit._workings.params


def _neighbourhood(data: tuple[Any, Any]) -> tuple[Any, Any]:
    fit = lg.fit(*data)
    params = fit._workings.baselines.with_ability.params
    fits = Neighbourhoods(fit._workings.fitter, params).of(
        tuple(np.argwhere(params.structure.dag.edges)[0])
    )
    return fits.fitter, fits.free.params


def gains(options: Any) -> Iterator[dict[str, Any]]:
    """One E-step, without the path and with it."""
    unpooled = patch.object(
        message_estep, "TreeSites", lambda tree, sites, pooled: cliques.TreeSites(tree, sites)
    )
    paths = {
        "Windows of ability, on 300 skills": (
            lambda: _curriculum(300, 4, 3000, 1),
            patch("lcbn_graph.em.fitter.LARGE_WORK", np.inf),
        ),
        "Shared columns, on 200 skills with 0.5% of the items seen": (
            lambda: _curriculum(200, 10, 10_000, 0.005),
            unpooled,
        ),
        "Items in two halves, around an edge of the sparse test": (
            lambda: _neighbourhood(sparse_test()),
            patch.object(ability_mixture, "parted", lambda cells: []),
        ),
        "Factored ability, around an edge of the complete test": (
            lambda: _neighbourhood(complete_test()),
            patch.object(ability_mixture._Factored, "_count", lambda *_: None),
        ),
        "Booklets in stacks, around an edge of timss2011": (
            lambda: _neighbourhood(real_data("timss2011")),
            patch.object(ability_mixture, "SMALL_BLOCK", 0),
        ),
    }
    for name, (job, without) in paths.items():
        fitted = job()
        quick = _step(*fitted, options.repeats())
        with without:
            slow = _step(*fitted, options.repeats())
        times = {"Without (ms)": f"{1e3 * slow:.1f}", "With (ms)": f"{1e3 * quick:.1f}"}
        yield {"Path": name} | times | {"Gain": f"{slow / quick:.1f}"}


if __name__ == "__main__":
    main(__doc__, 7, gains)
