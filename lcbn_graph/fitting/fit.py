"""`fit`: from responses and Q to a fitted model."""

from collections.abc import Callable, Iterable
from typing import Any

import networkx as nx

from lcbn_graph.data.arguments import (
    AbilityName,
    EngineName,
    FittedRules,
    ItemsName,
    MethodName,
    Numbers,
    PartialCredit,
    PriorName,
    Relations,
    Seed,
    SelectionName,
    StructureName,
    Table,
    Tiers,
    Values,
    check_jobs,
    check_seed,
)
from lcbn_graph.em.loop import MAX_ITER
from lcbn_graph.em.workers import (
    Progress,
    silent,
)
from lcbn_graph.fitting.knowledge import Knowledge
from lcbn_graph.fitting.pipeline import fit_problem
from lcbn_graph.fitting.problem import prepare
from lcbn_graph.fitting.refit import announce
from lcbn_graph.fitting.result import Fit
from lcbn_graph.fitting.settings import Settings
from lcbn_graph.model.lcbn import LCBN


def fit(
    responses: Table,
    q: Table | None = None,
    hierarchy: nx.DiGraph | None = None,
    measurement: FittedRules = "dina",
    structure: StructureName = "conjunctive",
    method: MethodName = "search",
    weights: Numbers | None = None,
    seed: Seed = 0,
    n_jobs: int | None = 1,
    *,
    monotone: bool = False,
    n_starts: int = 1,
    tol: float | None = None,
    max_iter: int = MAX_ITER,
    progress: Progress | None = None,
    ability: AbilityName | None = None,
    prior: PriorName = "auto",
    counts: Numbers | None = None,
    required: Relations | None = None,
    forbidden: Relations | None = None,
    tiers: Tiers | None = None,
    engine: EngineName = "auto",
    partial_credit: PartialCredit = None,
    points: Values | None = None,
    start: nx.DiGraph | None = None,
    lambdas: Iterable[float] | None = None,
    selection: SelectionName = "refit",
    penalty: Callable[[nx.DiGraph], float] | None = None,
    items: ItemsName | LCBN | Fit | None = None,
) -> Fit:
    """Fit a model, learning the hierarchy unless one is given.

    Parameters
    ----------
    responses
        Students by items: 0, 1, or NaN for an item that was not presented.
    q
        Items by skills: 1 where the item needs the skill, or the level that it asks for. None takes
        each column as the noisy record of an event of its own, such as a mutation or a milestone.
    hierarchy
        None learns it. A graph without edges means no prerequisites.
    measurement
        "dina", "dino", "acdm", "llm", "rrum", "gdina" or "lcdm"; or one per item. "auto" chooses
        among DINA, DINO, the LLM and G-DINA by BIC, and stays with DINA where the data allow.
    structure
        "conjunctive", "leaky" (prerequisites with exceptions) or "unstructured", which follow any
        rules of a given graph; "routes", which learns such rules; and with a given graph also
        "bayesnet", "disjunctive" or "additive".
    method
        How a hierarchy is learned: "search", or the "two-step" method of Lee and Gu (2024).
    weights
        Sampling weights, one per student. Their scale does not matter.
    seed, n_jobs
        The same seed gives the same result for any number of workers.
    monotone
        Whether a further skill may never lower the probability of a right answer.
    n_starts
        Starts of the final fit. The first is not random.
    tol
        EM stops when a cycle gains less log-likelihood than this. The default grows with the
        numbers of parameters and of students.
    max_iter
        The most E-steps for one start of the final fit.
    progress
        Called with a stage's name, its steps done, and its steps in all or None.
    ability
        What a general ability acts on: "none", "skills", "answers" (skills and answers), or
        "auto" for skills on strong evidence. By default "auto" for a conjunctive model that
        is learned by search and for a leaky one, and otherwise "none".
    prior
        "auto" adds pseudo-counts to estimates that rest on under 500 answers, and pools the slopes
        of an ability. "none" is plain maximum likelihood.
    counts
        How many students each row stands for, as in a table of answer patterns.
    required, forbidden
        Pairs ``(a, b)``, or a graph of them: `a` must, or must not, precede `b`, directly or not.
    tiers
        Lists of skills, earliest first. No skill precedes one of an earlier tier.
    engine
        "table" lists the patterns. "messages" does without, and takes hundreds of skills in a
        conjunctive, leaky or disjunctive model. "auto" keeps the table wherever that is quick.
    partial_credit
        For responses in points. "full" counts only an item's maximum as right, and a share such as
        0.5 that much of it. Under "steps" each point is a step, tried after passing the one before,
        and Q has a row for each item or for each step.
    points
        The maxima, as one number or by item. By default the highest scores seen.
    start
        A hierarchy for the search to start from, in place of its own starts.
    lambdas
        The two-step method's grid of negative penalties. By default −0.4 to −4, and on while the
        best point is the last.
    selection
        How the two-step method chooses a graph: "refit" fits those on the path as LCBNs, and
        "ebic" is the paper's rule, the lowest EBIC of the penalized fits.
    penalty
        A function from a candidate graph, with its direct edges, to a number that is taken off its
        score, as minus a log prior would be. Infinity forbids the graph.
    items
        "free" estimates each item's parameters. "shared" gives all items one guess and one slip,
        and is the default without a Q. A model holds the items that it knows at its values and
        under its rules, and the rest are estimated.

    Returns
    -------
    Fit
        The model, its figures and its findings. `Fit.refit` fits a variant of it.

    Raises
    ------
    InputError
        If the input cannot be used, or options cannot combine; a `LimitError` if it is too large.

    References
    ----------
    Lee, S. and Gu, Y. (2024). Latent conjunctive Bayesian network: unify attribute hierarchy and
    Bayesian network for cognitive diagnosis. Annals of Applied Statistics, 18, 1988-2011.

    Examples
    --------
    >>> q = pd.DataFrame([[1, 0], [0, 1]] * 4, columns=["add", "multiply"])
    >>> truth = LCBN.dina(nx.DiGraph([("add", "multiply")]), q, t=0.6)
    >>> list(fit(truth.simulate(500).responses, q).hierarchy.edges)
    [('add', 'multiply')]
    """
    asked: Any = ability  # None stands for the default until the settings are checked.
    settings = Settings(
        structure=structure,
        method=method,
        monotone=monotone,
        seed=check_seed(seed),
        n_starts=n_starts,
        tol=tol,
        max_iter=max_iter,
        ability=asked,
        prior=prior,
        engine=engine,
        knowledge=Knowledge(required, forbidden, tiers, start),
        lambdas=lambdas,
        selection=selection,
        penalty=penalty,
        items=("shared" if q is None else "free") if items is None else items,
    )
    n_jobs = check_jobs(n_jobs)
    problem = prepare(
        responses,
        q,
        hierarchy,
        measurement,
        settings,
        weights=weights,
        counts=counts,
        partial_credit=partial_credit,
        points=points,
    )
    return announce(fit_problem(problem, n_jobs, progress or silent, compare=True))
