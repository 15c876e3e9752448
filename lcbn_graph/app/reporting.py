"""`report`: the page that `lcbn fit` writes, from Python."""

from __future__ import annotations

from typing import TYPE_CHECKING, overload

from lcbn_graph.app.checks import Checks
from lcbn_graph.data.arguments import Seed, StudentValues, check_jobs, check_seed
from lcbn_graph.em.workers import Progress, silent
from lcbn_graph.errors import InputError
from lcbn_graph.fitting.result import NOTEBOOK_VIEWS, Fit, check_fit
from lcbn_graph.growth.result import GrowthFit
from lcbn_graph.io.formats.sources import FilePath
from lcbn_graph.io.writing import check_outputs, write_files

if TYPE_CHECKING:
    from lcbn_graph.app.overview import Overview


@overload
def report(
    fit: Fit,
    path: FilePath,
    checks: Checks | None = None,
    *,
    groups: StudentValues | None = None,
    covariates: StudentValues | None = None,
    clusters: StudentValues | None = None,
    seed: Seed = 0,
    n_jobs: int | None = 1,
    progress: Progress | None = None,
) -> Overview: ...
@overload
def report(
    fit: GrowthFit,
    path: FilePath,
    *,
    groups: StudentValues | None = None,
    seed: Seed = 0,
    n_jobs: int | None = 1,
    progress: Progress | None = None,
) -> None: ...
def report(
    fit: Fit | GrowthFit,
    path: FilePath,
    checks: Checks | None = None,
    *,
    groups: StudentValues | None = None,
    covariates: StudentValues | None = None,
    clusters: StudentValues | None = None,
    seed: Seed = 0,
    n_jobs: int | None = 1,
    progress: Progress | None = None,
) -> Overview | None:
    """Run the usual diagnostics, and write the HTML report. It names no student.

    Parameters
    ----------
    fit
        The result of `fit`, `discover` or `fit_growth`. The last gives the report of
        ``lcbn growth`` and no result, and takes no `checks`, `covariates` or `clusters`.
    path
        The file to write. It needs no network and no other file.
    checks
        Slower diagnostics to add, such as ``lg.Checks(cross_validate=True)``.
    groups, covariates, clusters
        As in `compare_groups`, `dif` and `covariate_effects`. They add a section on groups.
    seed, n_jobs, progress
        For those diagnostics, as in `fit`.

    Returns
    -------
    Overview
        What the report opens with: ``prerequisites`` and ``mastery``, each with a ``verdict`` and
        its ``grounds``; the next ``steps``; and the warnings, as ``alarms`` and ``cautions``.

    Raises
    ------
    InputError
        If the checks do not suit the fit, or the file cannot be written. A diagnostic that fails
        is left out, and the report says so.

    Examples
    --------
    >>> q = pd.DataFrame([[1, 0], [0, 1]] * 5, columns=["add", "multiply"])
    >>> truth = lg.LCBN.dina(lg.linear_hierarchy(q.columns), q)
    >>> fit = lg.fit(truth.simulate(2000).responses, q)
    >>> lg.report(fit, "report.html").prerequisites.verdict
    'The one learned edge is supported.'
    """
    from lcbn_graph.app.analysis import Analysis
    from lcbn_graph.app.groups.study import student_columns
    from lcbn_graph.app.growth.analysis import GrowthAnalysis
    from lcbn_graph.app.growth.pages import growth_report
    from lcbn_graph.app.html.report import fit_report
    from lcbn_graph.app.overview import overview

    seed = check_seed(seed)
    n_jobs = check_jobs(n_jobs)
    progress = progress or silent
    check_outputs([path])
    if isinstance(fit, GrowthFit):
        if any(option is not None for option in (checks, covariates, clusters)):
            raise InputError(
                "A growth fit takes no checks, covariates or clusters. Leave them out."
            )
        growth = GrowthAnalysis.of(fit, seed, n_jobs, progress)
        if groups is not None:
            growth.compare(groups, None, progress)
        growth.run(progress)
        write_files({path: growth_report(growth, "")})
        return None
    columns = student_columns(groups, covariates, clusters)
    checks = Checks() if checks is None else checks
    if not isinstance(checks, Checks):
        raise InputError(f"checks must be an lg.Checks, not {type(checks).__name__}.")
    checks._check(check_fit(fit).model.structure)
    analysis = Analysis(fit)
    analysis.run(checks, seed, n_jobs, progress)
    analysis.add_groups(columns, progress)
    analysis.announce()
    write_files({path: fit_report(analysis, "")})
    return overview(analysis)


def _notebook_view(fit: Fit) -> str:
    from lcbn_graph.app.html.notebook import notebook_view

    return notebook_view(fit)


NOTEBOOK_VIEWS.append(_notebook_view)
