"""The one writer of results: a folder that is held until the command ends, and what goes in it."""

from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from functools import wraps
from pathlib import Path
from typing import Any

from lcbn_graph.app.terminal.console import answer, tell
from lcbn_graph.data.labels import Label
from lcbn_graph.errors import InputError, spared
from lcbn_graph.growth.model import GrowthModel
from lcbn_graph.io.exports import hierarchy_table
from lcbn_graph.io.folders import ResultsFolder, held_folder
from lcbn_graph.io.formats.sources import home_path
from lcbn_graph.io.model_files import model_text
from lcbn_graph.model.core import credit_of, parameters_of
from lcbn_graph.model.lcbn import LCBN

_held: dict[Path, ResultsFolder] = {}
_holds = ExitStack()


def releasing_folders(function: Callable[..., None]) -> Callable[..., None]:
    """Let go of a command's folders when it ends."""

    @wraps(function)
    def run(*args: Any, **options: Any) -> None:
        with _holds:
            _holds.callback(_held.clear)
            function(*args, **options)

    return run


def _folder(out: Path) -> ResultsFolder:
    if out not in _held:
        _held[out] = _holds.enter_context(held_folder(out))
    return _held[out]


def claim(out: Path, names: Iterable[str], inputs: Iterable[Path | None] = ()) -> None:
    """Hold the folder, and refuse now if these files could not be written there."""
    _folder(out).expect(names, inputs)


def refuse_another_model(out: Path, model: Path) -> None:
    """Refuse to put what one model says of students beside a different model."""
    beside = _folder(out).path / "model.json"
    if beside.is_file() and beside.read_bytes() != home_path(model).read_bytes():
        raise InputError(
            f"{out} holds another model than {model}, and the students' results would pass for "
            "that one's. Choose another folder with --out."
        )


Jobs = dict[str, Callable[[], str]]
"""How to make each of some files, by name."""


def model_files(model: LCBN | GrowthModel, key: dict[Label, str] | None) -> dict[str, str]:
    """The model, with any key that scored the answers, and its graph."""
    first = model if isinstance(model, LCBN) else model.first
    keyed = LCBN(parameters_of(first), key, credit_of(first))
    return {
        "model.json": model_text(keyed if isinstance(model, LCBN) else replace(model, first=keyed)),
        "hierarchy.csv": hierarchy_table(parameters_of(first).structure.dag),
    }


@dataclass(eq=False)
class Delivery:
    """Writes a run's files, together or in instalments, and then its summary."""

    out: Path
    written: list[Path] = field(default_factory=list)

    def write(
        self, files: Mapping[str, str], jobs: Jobs | None = None, outdated: Iterable[str] = ()
    ) -> None:
        """One instalment, as `ResultsFolder.write` has it. A job that fails is left out."""
        jobs = jobs or {}
        made = {name: text for name, job in jobs.items() if (text := spared(name, job)) is not None}
        files = {**files, **made}
        for name, kept in _folder(self.out).write(files, [*jobs, *outdated]).items():
            tell(
                f"Warning: {name} in {self.out} was not as lcbn wrote it, so it is kept as {kept}."
            )
        self.written += [self.out / name for name in files]

    def conclude(
        self,
        as_json: bool,
        figures: Callable[[], dict[str, Any]],
        summary: Callable[[], str],
        page: str = "report.html",
    ) -> None:
        """Give the result, say which page to open, and what earlier runs have left."""
        if as_json:
            answer(True, (spared("The summary", figures) or {}) | {"files": self.written}, "")
        else:
            answer(False, {}, spared("The summary", summary) or "")
        out = self.out
        advice = f" Open {out / page} in a browser." if out / page in self.written else ""
        tell(f"\nWrote {', '.join(path.name for path in self.written)} to {out}.{advice}")
        if stale := _folder(out).left_over():
            tell(
                f"Warning: {', '.join(stale)} in {out} came from an earlier run, not from this one."
            )
