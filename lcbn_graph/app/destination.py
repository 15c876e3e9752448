"""The folder that a command writes, held from before its work until the command ends."""

from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack
from functools import wraps
from pathlib import Path
from typing import Any

from lcbn_graph.app.terminal.console import tell
from lcbn_graph.errors import InputError
from lcbn_graph.io.folders import ResultsFolder, held_folder
from lcbn_graph.io.formats.sources import home_path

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


def write_results(out: Path, files: Mapping[str, str], outdated: Iterable[str] = ()) -> list[Path]:
    """Write an instalment of the results, as `ResultsFolder.write` does. Return their paths."""
    for name, kept in _folder(out).write(files, outdated).items():
        tell(f"Warning: {name} in {out} was not as lcbn wrote it, so it is kept as {kept}.")
    return [out / name for name in files]


def conclude(out: Path, written: list[Path], page: Path | None = None) -> None:
    """Say what was written, which page to open, and what earlier runs have left."""
    advice = f" Open {page} in a browser." if page in written else ""
    tell(f"\nWrote {', '.join(path.name for path in written)} to {out}.{advice}")
    if stale := _folder(out).left_over():
        tell(f"Warning: {', '.join(stale)} in {out} came from an earlier run, not from this one.")
