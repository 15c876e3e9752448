"""Options that several commands share, and reading the files that they name."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, fields
from functools import wraps
from inspect import Parameter, signature
from pathlib import Path
from typing import Annotated, Any, get_type_hints

import pandas as pd
import typer

from lcbn_graph.data.labels import Label, listing, match_labels
from lcbn_graph.data.steps import has_steps, rows_by_item
from lcbn_graph.errors import InputError
from lcbn_graph.io.formats.cells import clean, code, is_number
from lcbn_graph.io.tables.responses.table import Options
from lcbn_graph.io.tables.short_tables import read_points


def reading(text: str, *names: str, **more: Any) -> Any:
    """An option about how files are read."""
    return typer.Option(*names, help=text, rich_help_panel="Reading files", **more)


def of_model(text: str, *names: str, **more: Any) -> Any:
    """An option about the model."""
    return typer.Option(*names, help=text, rich_help_panel="The model", **more)


def of_estimation(text: str, *names: str) -> Any:
    """An option about how the model is fitted."""
    return typer.Option(*names, help=text, rich_help_panel="Estimation (seldom needed)")


def _scoring(text: str, *names: str, metavar: str) -> Any:
    return typer.Option(*names, help=text, metavar=metavar, rich_help_panel="Points and weights")


def of_running(text: str, *names: str) -> Any:
    return typer.Option(*names, help=text, rich_help_panel="Running")


ResponseFile = Annotated[Path, typer.Argument(help="Students by items, or student, item, score.")]
Occasion = Annotated[
    str | None, typer.Option(help="For a growth model, the occasion. By default the last.")
]
ModelFile = Annotated[Path, typer.Argument(help="A model.json written by lcbn fit.")]
Folder = Annotated[Path, typer.Option(help="The folder for the results.")]
Table = Annotated[Path | None, typer.Option(help="The CSV file to write, or else standard output.")]
Json = Annotated[bool, of_running("Write the result as JSON.", "--json")]
Details = Annotated[
    bool, of_running("Print every statistic, and not only the answers.", "--details")
]
Seed = Annotated[int, of_running("The seed of everything random.")]
Jobs = Annotated[int, of_running("Workers; -1 for all cores.", "--jobs", "--n-jobs")]
_RULES = "dina, dino, acdm, llm, rrum, gdina or lcdm."
Measurement = Annotated[str, typer.Option(help=_RULES)]
FittedRule = Annotated[
    str, typer.Option(help=f"auto chooses each item's rule from the data; or {_RULES}")
]
ItemMeasurement = Annotated[
    list[str] | None, of_model("Another measurement for one item.", metavar="ITEM=NAME")
]


def _known(text: str) -> Any:
    return typer.Option(help=text, metavar="FILE", rich_help_panel="What is known beforehand")


Hierarchy = Annotated[
    Path | None, typer.Option(help="A given hierarchy. Without one it is learned.")
]
ClassView = Annotated[
    bool,
    typer.Option("--students", help="Also write students.html, a class view with student IDs."),
]
Ability = Annotated[
    str | None,
    of_model(
        "What a general ability acts on: none, skills, answers (skills and answers), or auto "
        "(skills, if the data wants it). By default auto for a search and for the leaky structure, "
        "and else none."
    ),
]
Items = Annotated[
    str | None,
    of_model(
        "free; shared, for one guess and one slip; or a model file, whose items are held fixed.",
        "--items",
    ),
]
Prior = Annotated[
    str, of_estimation("auto shrinks estimates from few answers; none is maximum likelihood.")
]
Monotone = Annotated[bool, of_model("No skill may lower an item's probability.", "--monotone")]
Starts = Annotated[int, of_estimation("Starts of the final fit.")]
MaxIter = Annotated[int, of_estimation("The most EM steps of the final fit.")]
Tol = Annotated[float | None, of_estimation("EM stops when a cycle gains less log-likelihood.")]
Require = Annotated[Path | None, _known("Pairs a -> b in which a must precede b.")]
Forbid = Annotated[Path | None, _known("Pairs a -> b in which a must not precede b.")]
Tiers = Annotated[
    Path | None, _known("Columns skill,tier. No skill precedes one of an earlier tier.")
]
Weights = Annotated[
    str | None,
    _scoring("The column of sampling weights.", "--weights", "--weight", metavar="COLUMN"),
]
Counts = Annotated[
    str | None,
    _scoring("The column that says how many students a row stands for.", metavar="COLUMN"),
]
Missing = Annotated[
    list[str] | None,
    reading("A code that means no answer or value, such as 9. Repeatable.", metavar="CODE"),
]
Recode = Annotated[
    list[str] | None,
    reading("Score a code as 0 or 1, such as 2=1. Repeatable.", metavar="CODE=SCORE"),
]
IdColumn = Annotated[
    list[str] | None, reading("The column of student IDs. Repeat it for student and occasion.")
]
Attempt = Annotated[
    str | None, reading("Which of a student's repeated answers counts.", metavar="first|last")
]
Key = Annotated[Path | None, reading("A file of the right answers, to score raw ones.")]
PartialCredit = Annotated[
    str | None,
    _scoring(
        "Score points: right at full marks, or at a share of them such as 0.5; or as steps.",
        metavar="full|SHARE|steps",
    ),
]
Points = Annotated[
    list[str] | None,
    _scoring(
        "Items' maxima: for all, for one (repeatable), or in a file of item,points.",
        metavar="N|ITEM=N|FILE",
    ),
]
Ignore = Annotated[
    list[str] | None,
    reading(
        "A column to leave out, or a pattern such as '{item} time'. Repeatable.", metavar="COLUMN"
    ),
]
NoIds = Annotated[bool, reading("Number the students instead of reading IDs.", "--no-ids")]
ItemColumn = Annotated[
    list[str] | None,
    reading("In long form, the column of items. Repeat it for problem and step.", metavar="COLUMN"),
]
ScoreColumn = Annotated[
    list[str] | None,
    reading(
        "The scores: in long form a column, in wide form a pattern such as '{item} - Points'. If "
        "it is repeated, the first filled cell counts.",
        metavar="COLUMN",
    ),
]
MaxColumn = Annotated[
    str | None,
    reading("The items' maxima: a column or a pattern, as for scores.", metavar="COLUMN"),
]
TimeColumn = Annotated[
    list[str] | None,
    reading("The column that orders attempts. Repeat it for date and time.", metavar="COLUMN"),
]
SkipRows = Annotated[
    list[str] | None, reading("Rows of the responses to leave out, such as 2-3,45.", metavar="ROWS")
]
QSkipRows = Annotated[list[str] | None, reading("Rows of Q to leave out.", metavar="ROWS")]
SkillSeparator = Annotated[
    str | None, reading("What stands between the skills in a cell of Q.", metavar="SIGN|none")
]
EdgeOrder = Annotated[
    str | None,
    reading(
        "Which end of an edge is written first: prerequisite-first or dependent-first.",
        metavar="ORDER",
    ),
]
OccasionColumn = Annotated[
    str | None, reading("The column of occasions.", "--occasion-column", "--occasion")
]
Order = Annotated[
    list[str] | None,
    typer.Option(
        metavar="FIRST,SECOND,...",
        help="The occasions from first to last, unless numbers or dates order them. A file's "
        "occasion is its name without the ending.",
    ),
]
Sheet = Annotated[str | None, reading("The sheet or R object with the responses.")]
QSheet = Annotated[str | None, reading("The sheet or R object with Q.")]
Rules = Annotated[
    bool | None,
    reading("The hierarchy's prerequisites are rules, such as a & (b | c).", "--rules"),
]
HierarchySheet = Annotated[str | None, reading("The sheet or R object with the hierarchy.")]
Encoding = Annotated[str | None, reading("The encoding of text files that are not Unicode.")]
Decimal = Annotated[str | None, reading("The decimal mark of the weights: . or ,")]
Transpose = Annotated[
    bool | None,
    reading("Whether Q's rows are skills. By default it is found.", "--transpose/--no-transpose"),
]


def pairs(texts: Iterable[str] | None, option: str) -> dict[str, str]:
    """Split each ``name=value`` at its last equals sign."""
    found: dict[str, str] = {}
    for text in texts or ():
        name, equals, value = (clean(part) for part in text.rpartition("="))
        if not (name and equals and value):
            raise InputError(f"{option} takes NAME=VALUE, not {text!r}.")
        if found.setdefault(name, value) != value:
            raise InputError(f"{option} gives {name!r} two values. Keep one.")
    return found


def labelled(texts: Iterable[str] | None, option: str, labels: Sequence[Label]) -> dict[Label, str]:
    """As `pairs`, with each name matched to one of `labels`."""
    values = pairs(texts, option)
    matched = match_labels(values, labels, option)
    if unknown := [name for name in values if name not in matched]:
        raise InputError(f"{option} names {listing(unknown)}, not among {listing(labels, 15)}.")
    return {matched[name]: value for name, value in values.items()}


def bits(values: dict[Any, str], option: str) -> dict[Any, int]:
    """Read each value as 0 or 1."""
    for name, value in values.items():
        if value not in ("0", "1"):
            raise InputError(f"{option} gives {value!r} for {name!r}. Use 0 or 1.")
    return {name: int(value) for name, value in values.items()}


def numbers(values: dict[Any, str], option: str) -> dict[Any, float]:
    """Read each value as a number."""
    for name, value in values.items():
        if not is_number(value):
            raise InputError(f"{option} gives {value!r} for {name!r}. Use a number.")
    return {name: float(code(value)) for name, value in values.items()}


def measurements(q: pd.DataFrame, usual: str, others: list[str] | None) -> Any:
    """One measurement for all items, or one for each. An item's name stands for all its steps."""
    if not others:
        return usual
    rows = {row: [row] for row in q.index} | (rows_by_item(q.index) if has_steps(q.index) else {})
    named = labelled(others, "--item-measurement", list(rows))
    return dict.fromkeys(q.index, usual) | {row: named[j] for j in named for row in rows[j]}


@dataclass(frozen=True, kw_only=True)
class ReadingOptions:
    """What a command's options say of its files."""

    partial_credit: str | None = None
    points: list[str] | None = None
    missing: Missing = None
    recode: Recode = None
    id_column: IdColumn = None
    no_ids: NoIds = False
    item_column: ItemColumn = None
    score_column: ScoreColumn = None
    max_column: MaxColumn = None
    attempt: Attempt = None
    time_column: TimeColumn = None
    key: Key = None
    ignore: Ignore = None
    skip_rows: SkipRows = None
    sheet: Sheet = None
    encoding: Encoding = None
    decimal: Decimal = None
    q_sheet: QSheet = None
    q_skip_rows: QSkipRows = None
    transpose: Transpose = None
    skill_separator: SkillSeparator = None
    hierarchy_sheet: HierarchySheet = None
    edge_order: EdgeOrder = None
    rules: Rules = None
    counts: str | None = None
    weights: str | None = None
    takes_weights: bool = False
    """Whether the command has --weights, so that a column of them should not go unused."""

    @property
    def for_hierarchy(self) -> dict[str, Any]:
        """The arguments of `read_hierarchy`."""
        return {
            "sheet": self.hierarchy_sheet,
            "encoding": self.encoding,
            "edge_order": self.edge_order,
            "rules": bool(self.rules),
        }


FOR_RESPONSES = (
    "missing",
    "recode",
    "id_column",
    "no_ids",
    "item_column",
    "score_column",
    "max_column",
    "attempt",
    "time_column",
    "key",
    "ignore",
    "skip_rows",
    "sheet",
    "encoding",
)
FOR_DESIGN = (
    "encoding",
    "q_sheet",
    "q_skip_rows",
    "transpose",
    "skill_separator",
    "item_column",
    "hierarchy_sheet",
    "edge_order",
    "rules",
)

Command = Callable[..., None]


def reads(*names: str) -> Callable[[Command], Command]:
    """Give a command these fields of `ReadingOptions` as options, and pass them as `reading`.

    Options that the command declares itself, such as its weights, are in `reading` too.
    """
    kinds = get_type_hints(ReadingOptions, include_extras=True)

    def extended(function: Command) -> Command:
        declared = {n: p for n, p in signature(function).parameters.items() if n != "reading"}
        added = [
            Parameter(f.name, Parameter.KEYWORD_ONLY, default=f.default, annotation=kinds[f.name])
            for f in fields(ReadingOptions)
            if f.name in names and f.name not in declared
        ]

        parameters = [*declared.values(), *added]
        whole = signature(function).replace(parameters=parameters)

        @wraps(function)
        def run(*args: Any, **named: Any) -> None:
            call = whole.bind(*args, **named)
            call.apply_defaults()
            options = call.arguments
            given = {f.name: options[f.name] for f in fields(ReadingOptions) if f.name in options}
            typed = ReadingOptions(**given, takes_weights="weights" in options)
            function(**{name: options[name] for name in declared}, reading=typed)

        run.__signature__ = whole  # type: ignore[attr-defined]
        run.__annotations__ = {p.name: p.annotation for p in parameters}
        return run

    return extended


def points_file(options: ReadingOptions) -> Path | None:
    """The file that --points names, if it names one."""
    texts = options.points or []
    if len(texts) == 1 and not is_number(texts[0]):
        return None if "=" in texts[0] and not Path(texts[0]).is_file() else Path(texts[0])
    return None


def credit(options: ReadingOptions) -> dict[str, Any]:
    """The arguments `partial_credit` and `points` of the Python functions."""
    rule = options.partial_credit
    texts = options.points or []
    points: Any = None
    if path := points_file(options):
        points = read_points(path, options.encoding)
    elif len(texts) == 1 and is_number(texts[0]):
        points = code(texts[0])
    elif texts:
        points = numbers(pairs(texts, "--points"), "--points")
    return {"partial_credit": rule and code(rule), "points": points}


def for_responses(options: ReadingOptions, **more: Any) -> Options:
    """The options as the readers of responses take them, with `more` in place of some."""
    if options.no_ids and options.id_column:
        raise InputError("--no-ids and --id-column cannot be combined. Keep one.")
    same = {f.name: getattr(options, f.name) for f in fields(Options) if hasattr(options, f.name)}
    same["id_column"] = False if options.no_ids else options.id_column or None
    same["recode"] = bits(pairs(options.recode, "--recode"), "--recode")
    same["sparse"] = None
    return Options(**same | credit(options) | more)


def listed_occasions(texts: list[str] | None, found: Iterable[Label] = ()) -> list[str]:
    """One --order with commas lists all, unless it is one of the occasions that were `found`."""
    if texts and len(texts) == 1 and texts[0] not in found:
        return [clean(part) for part in texts[0].split(",")]
    return texts or []
