"""Reading groups, covariates and clusters, from the responses or from a file of students."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from lcbn_graph.data.background import checked, near_keys
from lcbn_graph.data.labels import Ints, counted, first_true, label_key, listing, match_labels
from lcbn_graph.data.titles import STUDENT
from lcbn_graph.errors import InputError
from lcbn_graph.io.formats.cells import code, decimal_mark, is_absent, is_number, numbers
from lcbn_graph.io.formats.grid import Grid, log, warn
from lcbn_graph.io.formats.sources import FilePath, as_grid, open_source
from lcbn_graph.io.tables.responses.scoring import Scoring
from lcbn_graph.io.tables.responses.table import Options
from lcbn_graph.io.tables.roles import FEW_ROWS, Columns


def background_in(
    table: Columns, names: Sequence[str], student: Ints, students: pd.Index
) -> dict[str, pd.Series]:
    """Some columns as text, by student. `student` is each row's place among them, or -1."""
    found = {}
    body = table.body
    for name, k in zip(names, table.named(names), strict=True):
        body.check_calculated([k])
        rows = np.flatnonzero((student >= 0) & ~body.read(k, is_absent, bool))
        words = np.zeros(len(students), np.intp)
        words[student[rows[::-1]]] = body.cells[rows[::-1], k]
        for i in rows[words[student[rows]] != body.cells[rows, k]]:
            if len(set(near_keys(list(body.words[[body.cells[i, k], words[student[i]]]])))) > 1:
                raise InputError(
                    f"{body.where(i, table.header[k])} gives its student another value than "
                    "before. Keep one value a student."
                )
        found[name] = pd.Series(body.words[words], students, object, table.header[k]).mask(
            words == 0
        )
    return found


def student_table(path: FilePath, names: Sequence[str], encoding: str | None) -> Columns:
    """Open a file of students that has some of the columns `names`."""
    grid = as_grid(open_source(path, None, encoding), path).filled()
    if table := next(filter(None, (Columns.find(grid, name) for name in names)), None):
        return table
    raise InputError(
        f"{grid.name} has none of the columns {listing(names)}. Its columns are "
        f"{listing(grid.row(0), 12)}."
    )


def students_in(table: Columns, students: pd.Index) -> Ints:
    """Each row's place among the `students` of the responses, or -1."""
    name = table.body.name
    if isinstance(students, pd.RangeIndex):
        raise InputError(
            f"The responses have no student IDs, so {name} cannot be matched to them. Add IDs, or "
            "put its columns into the responses."
        )
    titles = match_labels(students.names, filter(None, table.header))
    ids = table.named(map(str, titles.values()))
    if students.nlevels == 1:
        titled = STUDENT.among(table.header)
        known = [k for k in table.holding(students) if k in titled]
        ids = ids or known[:1] or titled[:1] or [0][: not table.header[0]]
    if len(ids) < students.nlevels:
        raise InputError(f"{name} needs the student IDs, under {listing(students.names)}.")
    table.assign(STUDENT.what, ids)
    ours = [" / ".join(parts) for parts in students.to_frame().astype(str).to_numpy()]
    theirs = table.body.joined(ids).column(ids[0])
    places = pd.Index(ours).get_indexer(theirs)
    # IDs that are spelled another way match those that no row has as they stand.
    spare = pd.Series(range(len(ours)), near_keys(ours))
    spare = spare[~spare.index.duplicated(keep=False) & ~spare.isin(places)]
    near = spare.reindex(near_keys(theirs), fill_value=-1).to_numpy()
    if (i := first_true((places < 0) & (near >= 0))) is not None:
        warn(
            f"{name}: IDs such as {theirs[i]!r} were taken as the responses' {ours[near[i]]!r}, "
            "as they differ only in case, spaces or zeros."
        )
    places = np.where(places < 0, near, places)
    if places.max(initial=-1) < 0:
        raise InputError(
            f"{name}: no ID under {table.titles(ids)} is one of the responses'. Spell the IDs the "
            "same in both files."
        )
    linked = len(set(places.tolist()) - {-1})
    log.info("%s: has %s of the %s students who answered.", name, f"{linked:,}", f"{len(ours):,}")
    return np.asarray(places)


def _without_missing(texts: pd.Series, options: Options, where: str) -> pd.Series:
    """Apply --missing. It was meant for answers, so a 9 among ages of 8 and 10 stays."""
    codes = Scoring.of(options.missing, None)
    distinct = list(texts.dropna().unique())
    others = [code(text) for text in distinct if not codes.is_chosen(text)]
    values = np.unique([value for value in others if isinstance(value, float)])

    def is_ordinary(value: float | str) -> bool:
        if isinstance(value, str) or not len(values) or value < 0 <= values[0]:
            return False
        steps = np.diff(np.union1d(values, [value]))
        inside = len(values) > FEW_ROWS and values[0] < value < values[-1]
        return inside or steps.max() <= (2 * steps.min() if len(steps) > 1 else 1)

    for text in filter(codes.is_chosen, distinct):
        students = counted(int((texts == text).sum()), "student")
        if is_ordinary(code(text)):
            warn(
                f"{where}: {text} was kept for {students} in spite of --missing, as it runs with "
                "the other values. If it means no value, leave those cells blank."
            )
        else:
            warn(f"{where}: {text} means no value, by --missing, for {students}.")
            texts = texts.mask(texts == text)
    return texts


def as_variable(
    texts: pd.Series, source: Grid, options: Options, covariate: bool = False, numeric: bool = False
) -> pd.Series:
    """A column of texts as categories; or, if `numeric` and it holds numbers, as those."""
    where = f"{source.name}, column {texts.name!r}"
    texts = _without_missing(texts, options, where)
    if not (distinct := sorted(texts.dropna().unique(), key=label_key)):
        raise InputError(f"{source.name}: the column {texts.name!r} is empty.")
    if not numeric or 2 * sum(map(is_number, distinct)) <= len(distinct):
        return checked(
            texts.astype(pd.CategoricalDtype(distinct)), covariate
        ).cat.remove_unused_categories()
    values = numbers(distinct, decimal_mark(distinct, options.decimal, source.separator, where))
    if odd := [text for text, value in zip(distinct, values, strict=True) if value is None]:
        raise InputError(
            f"{where} holds numbers, but also {listing(odd, 3)}. Name those with --missing, or the "
            "column with --category."
        )
    return checked(texts.map(dict(zip(distinct, values, strict=True))).astype(float), covariate)
