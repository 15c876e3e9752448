"""Size limits, checked before the memory is taken."""

from lcbn_graph.errors import LimitError

MAX_PATTERNS = 2**20
"""Mastery patterns that may be listed."""

MAX_TABLE_CELLS = 2**25
"""Cells of an items-by-patterns or skills-by-patterns table."""

MAX_FILLED_CELLS = 2**27
"""Students times items of a sparse table that an analysis may fill, at a byte each."""

MAX_TABLE_SKILLS = 15
"""Skills in one G-DINA or LCDM item, and parents of one node in an ordinary Bayesian network."""

MAX_CLIQUE_STATES = 2**23
"""States of all the cliques of a junction tree."""

MAX_MESSAGE_SKILLS = 8
"""Skills in one item that is neither DINA nor DINO, where patterns are not listed."""

MAX_SKILLS = 2000
"""Skills in a fit. Graphs are held as square matrices, whose closure costs the cube of this."""

MAX_GRAPH_SKILLS = 20_000
"""Skills in a graph that is held as a square matrix. A job takes several, at a byte a cell."""

MAX_MATRIX_SKILLS = 12_000
"""Skills of a reachability matrix, which takes eight bytes a cell."""

MAX_LATTICE_ENTRIES = 2**23
"""Edges of a lattice of patterns, and skills in its nodes. Each takes a few hundred bytes."""

MAX_MONOTONE_CELLS = 2**10
"""Probabilities of one item that are kept in order. An M-step for twice as many takes minutes."""

MAX_LEARNED_SKILLS = 60
"""Skills in a hierarchy that is to be learned from lists of patterns."""

MAX_SEARCH_PATTERNS = 2**15
"""Patterns of a hierarchy that the search will examine."""

MAX_FILE_BYTES = 2**30
"""Bytes of an input file, once it is unpacked."""

MAX_FILE_CELLS = 2**28
"""Cells of a table in a file, and of the dense table of students by items that is made of it."""

MAX_CATEGORIES = 500
"""Categories of one covariate."""

MAX_FILE_COLUMNS = 2**17
"""Columns of a table in a file."""

MAX_SHEET_BYTES = 2**29
"""Bytes of a workbook, once it is unpacked."""

MAX_SHEET_CELLS = 2**24
"""Cells between the corners of a sheet's values. A workbook's cell takes far more than a text's."""

MAX_SIMULATED_CELLS = 2**28
"""Students, times items and skills, that one simulation draws."""

MAX_ROUTES = 2**17
"""Routes of one rule that may be listed."""

MAX_GATE_STATES = 2**11
"""States in one level of a gate's decision diagram."""

MAX_COUNTING_STEPS = 2**21
"""Skills visited while patterns are counted, which takes a few seconds."""


def check_simulation(students: int, columns: int) -> None:
    """Refuse to simulate more than a table can hold."""
    if students * columns > MAX_SIMULATED_CELLS:
        raise LimitError(
            f"{students:,} students are too many to simulate at once; for this model the limit is "
            f"{MAX_SIMULATED_CELLS // columns:,}. Draw several smaller samples, each with its seed."
        )


def pattern_limit(width: int) -> int:
    """Return how many patterns fit in a table with `width` items or skills."""
    return min(MAX_PATTERNS, MAX_TABLE_CELLS // max(width, 1))


def check_patterns(count: int, limit: int) -> None:
    """Refuse a job that needs more than `limit` patterns."""
    if count > limit:
        raise LimitError(
            f"This job needs more than {limit:,} mastery patterns, too many to list. "
            "Give a hierarchy with more prerequisites, merge skills, or split the test into "
            "parts with fewer skills. lg.count_patterns counts patterns without listing them."
        )


def check_predictions(n_students: int, n_items: int) -> None:
    """Refuse a table of predictions that would take gigabytes."""
    if n_students * n_items > MAX_FILLED_CELLS:
        raise LimitError(
            f"Predictions for {n_students:,} students on {n_items:,} items would pass the limit of "
            f"{MAX_FILLED_CELLS:,}. Name the pairs of student and item that you want."
        )
