"""A folder of results, in which a run replaces only what a run wrote, and all of it together.

The manifest holds the SHA-256 of each file as it was written, so an edited file is the user's.

New files wait in ``STAGE/new``. The files that they replace go to ``STAGE/old``, which is renamed
``STAGE/replaced`` once all are there, and only then do the new ones come in. So wherever a run is
killed, no new file stands beside one that it was to replace, and the next run can tell whether to
go back or on.
"""

import hashlib
import json
import os
import shutil
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from itertools import count, takewhile
from pathlib import Path

from lcbn_graph.errors import InputError
from lcbn_graph.io.formats.sources import FilePath, home_path
from lcbn_graph.io.interruptions import locked, remove_scratch, uninterrupted
from lcbn_graph.io.unlisted_results import recognised
from lcbn_graph.io.writing import check_outputs, reported, write_to_disk

MANIFEST = ".lcbn-files.json"
STAGE = ".lcbn-stage"


def _digest(path: Path) -> str | None:
    """None for anything but a plain file that can be read. A link is the user's own work."""
    if path.is_symlink() or not path.is_file() or not os.access(path, os.R_OK):
        return None
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _move_all(moves: list[tuple[Path, Path]]) -> None:
    """Make all of the moves, or take back those that were made."""
    made = []
    try:
        for source, target in moves:
            os.replace(source, target)
            made.append((source, target))
    except BaseException:
        for source, target in reversed(made):
            os.replace(target, source)
        raise


class ResultsFolder:
    """A folder that this run holds; see `held_folder`."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.written: list[str] = []
        self._inputs: list[Path] = []
        self._recover()
        remove_scratch(path)
        self._digests = self._listed() or {
            name: digest for name in recognised(path) if (digest := _digest(path / name))
        }

    def _listed(self) -> dict[str, str]:
        """The manifest's files that are still as they were written."""
        try:
            listed = dict(json.loads((self.path / MANIFEST).read_bytes())["sha256"])
        except (OSError, ValueError, TypeError, KeyError):
            return {}
        present = set(os.listdir(self.path))
        return {
            name: digest
            for name, digest in listed.items()
            if name in present and digest and _digest(self.path / name) == digest
        }

    def _recover(self) -> None:
        """Undo or finish a write that was cut short, and clear the stage."""
        stage = self.path / STAGE
        if stage.is_dir():
            waiting = stage / ("new" if (stage / "replaced").exists() else "old")
            for file in sorted(waiting.glob("*")):
                if file.name == MANIFEST or not os.path.lexists(self.path / file.name):
                    os.replace(file, self.path / file.name)
            shutil.rmtree(stage, ignore_errors=True)

    def _is_ours(self, name: str) -> bool:
        return name in self._digests and _digest(self.path / name) == self._digests[name]

    def _users_own(self, names: Iterable[str]) -> list[str]:
        return [n for n in names if os.path.lexists(self.path / n) and not self._is_ours(n)]

    def expect(self, names: Iterable[str], inputs: Iterable[FilePath | None] = ()) -> None:
        """Refuse, before any work, to write these files over an input or a user's own file."""
        names = list(dict.fromkeys(names))
        self._inputs += [home_path(path).resolve() for path in inputs if path]
        check_outputs([self.path / name for name in names], self._inputs)
        if own := self._users_own(names):
            it = "it" if len(own) == 1 else "them"
            raise InputError(
                f"The results would replace {', '.join(own)} in {self.path}, which lcbn did not "
                f"write or which someone has changed since. Move or rename {it}, or choose another "
                "folder with --out. Nothing was changed."
            )

    def _spare_name(self, name: str) -> Path:
        path = self.path / name
        spares = (path.with_stem(f"{path.stem}.kept{number}") for number in count(1))
        return next(spare for spare in spares if not os.path.lexists(spare))

    def write(self, files: Mapping[str, str], outdated: Iterable[str] = ()) -> dict[str, str]:
        """Write one instalment of a run's files, all or none.

        Our own files of the `outdated` names go in the same step. Name there what a later
        instalment will bring, and what could not be made.

        A user's file may have come in the way since `expect`. It is renamed, so that neither it nor
        the results are lost. Return the new name of each such file.
        """
        stage = self.path / STAGE
        with reported(self.path / name for name in files), uninterrupted():
            try:
                (stage / "new").mkdir(parents=True)
                (stage / "old").mkdir()
                digests = {}
                for name, content in files.items():
                    write_to_disk(stage / "new" / name, content, self.path / name)
                    digests[name] = _digest(stage / "new" / name) or ""
                kept = {name: self._spare_name(name) for name in self._users_own(files)}
                leaving = [n for n in dict.fromkeys([*files, *outdated]) if self._is_ours(n)]
                digests |= {n: d for n, d in self._digests.items() if n not in (*leaving, *files)}
                manifest = json.dumps({"sha256": digests}, indent=2, sort_keys=True) + "\n"
                write_to_disk(stage / "new" / MANIFEST, manifest, self.path / MANIFEST)
                _move_all(
                    [
                        *((self.path / name, spare) for name, spare in kept.items()),
                        *((self.path / name, stage / "old" / name) for name in leaving),
                        (stage / "old", stage / "replaced"),
                        *((stage / "new" / name, self.path / name) for name in (*files, MANIFEST)),
                    ]
                )
                self._digests = digests
                self.written += files
            finally:
                self._recover()
        return {name: spare.name for name, spare in kept.items()}

    def left_over(self) -> list[str]:
        """What earlier runs of any command wrote here, and this one has not written or read."""
        paths = [self.path / name for name in sorted(self._digests) if name not in self.written]
        return [path.name for path in paths if path.exists() and path.resolve() not in self._inputs]


def _remove_if_empty(folders: list[Path]) -> None:
    with suppress(OSError):
        for folder in folders:
            folder.rmdir()


@contextmanager
def held_folder(out: FilePath) -> Iterator[ResultsFolder]:
    """Keep other runs out of a folder. One that is made here and stays empty is removed again."""
    path = home_path(out)
    check_outputs([path / MANIFEST])
    with ExitStack() as stack:
        with reported([path]):
            lacking = list(takewhile(lambda folder: not folder.exists(), [path, *path.parents]))
            path.mkdir(parents=True, exist_ok=True)
            try:
                stack.enter_context(locked(path))
            except BlockingIOError:
                raise InputError(
                    f"Another run of lcbn is working in {path}. Wait for it to end, or choose "
                    "another folder with --out."
                ) from None
            stack.callback(_remove_if_empty, lacking)
            folder = ResultsFolder(path)
        yield folder
