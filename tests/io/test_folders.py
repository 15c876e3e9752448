"""A run replaces only what a run wrote, and never leaves two runs' files side by side."""

import json
import os
import shutil
import signal
import sys
from itertools import count
from pathlib import Path

import pytest

import lcbn_graph as lg
from lcbn_graph.io.folders import MANIFEST, held_folder
from lcbn_graph.io.interruptions import locked
from lcbn_graph.io.writing import write_files

RELEASED = json.loads(Path(__file__).with_name("unlisted_results.json").read_text("utf-8"))
"""Folders that the first three releases wrote from simulated data, by command and release. Pages
are cut after their titles, and tables of students after three rows."""
OLD = dict.fromkeys(["a.csv", "b.csv", "evidence.csv"], "old")
NEW = dict.fromkeys(["a.csv", "b.csv", "c.csv"], "new")
posix = pytest.mark.skipif(sys.platform == "win32", reason="needs fork and SIGHUP")


def write(out, files, outdated=()):
    with held_folder(out) as folder:
        folder.expect(files)
        folder.write(files, outdated)
        return folder.left_over()


def contents(out):
    files = [path for path in out.rglob("*") if path.is_file() and path.name != MANIFEST]
    return {str(path.relative_to(out)): path.read_bytes().decode() for path in files}


def lay_out(out, files):
    for name, text in files.items():
        (out / name).write_bytes(text.encode())


def ended_by(number, step, job):
    """Run the job in a process that gets the signal just before its `step`th change on disk."""
    if pid := os.fork():
        return os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]) == -number
    steps = count()

    def hook(event, _):
        if event in ("os.rename", "os.mkdir", "os.remove", "os.rmdir") and next(steps) == step:
            os.kill(os.getpid(), number)

    try:
        if number != signal.SIGKILL:
            signal.signal(number, signal.SIG_DFL)
        sys.addaudithook(hook)
        job()
    finally:
        os._exit(0)


@posix
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("name", ["SIGHUP", "SIGTERM", "SIGKILL"])
def test_a_run_that_is_ended_at_any_step_mixes_nothing(tmp_path, name):
    out = tmp_path / "out"
    outcomes = []
    for step in count():
        write(out, OLD)
        if not ended_by(getattr(signal, name), step, lambda: write(out, NEW, ["evidence.csv"])):
            break
        assert len({path.read_text() for path in out.glob("*.csv")}) <= 1
        if name != "SIGKILL":
            assert contents(out) in (OLD, NEW)
        with held_folder(out) as folder:
            folder.expect([*OLD, *NEW])
        outcomes.append(contents(out))
        shutil.rmtree(out)
    assert OLD in outcomes and NEW in outcomes
    assert all(outcome in (OLD, NEW) for outcome in outcomes)


@pytest.mark.parametrize("step", range(8))
def test_a_write_that_fails_changes_nothing(tmp_path, monkeypatch, step):
    write(tmp_path, OLD)
    replace = os.replace
    steps = count()

    def failing(source, target):
        if next(steps) == step:
            raise PermissionError(13, "Permission denied")
        replace(source, target)

    monkeypatch.setattr(os, "replace", failing)
    with pytest.raises(lg.InputError, match=r"Permission denied\. Nothing was changed"):
        write(tmp_path, NEW, ["evidence.csv"])
    assert contents(tmp_path) == OLD
    assert write(tmp_path, NEW) == ["evidence.csv"]


def test_two_instalments_never_stand_beside_earlier_evidence(tmp_path):
    write(tmp_path, OLD | {"other.csv": "old"})
    with held_folder(tmp_path) as folder:
        folder.write(NEW, outdated=["evidence.csv"])
        assert not (tmp_path / "evidence.csv").exists()
        with pytest.raises(lg.InputError, match="Another run"):
            write(tmp_path, OLD)
        folder.write({"evidence.csv": "new", "a.csv": "final"})
        assert folder.left_over() == ["other.csv"]
    assert contents(tmp_path) == NEW | {"evidence.csv": "new", "a.csv": "final", "other.csv": "old"}


def test_an_edited_file_is_the_users_whenever_it_was_edited(tmp_path):
    write(tmp_path, OLD)
    with held_folder(tmp_path) as folder:
        folder.expect(NEW)
        mine = {"a.csv": "edited", "a.kept1.csv": "mine", "c.csv": "mine", "evidence.csv": "edited"}
        lay_out(tmp_path, mine)
        kept = folder.write(NEW, outdated=["evidence.csv"])
    assert kept == {"a.csv": "a.kept2.csv", "c.csv": "c.kept1.csv"}
    assert contents(tmp_path) == mine | NEW | {"a.kept2.csv": "edited", "c.kept1.csv": "mine"}
    with pytest.raises(lg.InputError, match=r"would replace evidence\.csv in"):
        write(tmp_path, OLD)


@posix
def test_a_replaced_file_stays_private(tmp_path):
    write(tmp_path, OLD)
    (tmp_path / "a.csv").chmod(0o600)
    write(tmp_path, NEW)
    assert (tmp_path / "a.csv").stat().st_mode & 0o777 == 0o600


def test_a_refused_run_leaves_no_folder(tmp_path):
    with pytest.raises(lg.InputError), held_folder(tmp_path / "new" / "out"):
        raise lg.InputError
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "job", [lambda out: write(out, {"a": ""}), lambda out: write_files({out / "a": ""})]
)
def test_hidden_copies_go_unless_their_write_is_alive(tmp_path, job):
    for name in (".lcbn-deadbeef", ".lcbn-aliveone", ".lcbn-mine"):
        (tmp_path / name).mkdir()
        (tmp_path / name / "new").write_text("students")
    with locked(tmp_path / ".lcbn-aliveone"):
        job(tmp_path)
    assert {path.parent.name for path in tmp_path.glob("*/new")} == {".lcbn-aliveone", ".lcbn-mine"}


@pytest.mark.parametrize("files", RELEASED.values(), ids=RELEASED)
def test_an_earlier_releases_results_are_ours(tmp_path, files):
    lay_out(tmp_path, files)
    assert write(tmp_path, NEW) == sorted(files)
    write(tmp_path, dict.fromkeys(files, "new"))
    assert set(contents(tmp_path).values()) == {"new"}


@pytest.mark.parametrize("release", ["fit1", "fit2", "fit3"])
@pytest.mark.parametrize(
    ("name", "before", "after"),
    [
        ("hierarchy.csv", "a,b", "b,a"),
        ("hierarchy.csv", "\n", ",note\n"),
        ("items.csv", "dina,0.", "dina,0.0"),
        ("items.csv", "\n", "\r\n"),
        ("mastery.csv", "\n", ",1\n"),
        ("edge_evidence.csv", "\n", ",note\n"),
        ("report.html", "</html>", "</html>Mine"),
    ],
)
def test_an_edit_of_an_earlier_releases_file_is_seen(tmp_path, release, name, before, after):
    files = RELEASED[release]
    lay_out(tmp_path, files | {name: files[name].replace(before, after)})
    with pytest.raises(lg.InputError, match=f"would replace {name} in"):
        write(tmp_path, files)


@pytest.mark.parametrize("name", RELEASED["fit3"])
def test_a_file_that_was_saved_later_than_its_run_is_the_users(tmp_path, name):
    lay_out(tmp_path, RELEASED["fit3"])
    later = (tmp_path / name).stat().st_mtime + 600
    os.utime(tmp_path / name, (later, later))
    with pytest.raises(lg.InputError, match=f"would replace {name} in"):
        write(tmp_path, RELEASED["fit3"])


def test_a_saved_model_and_its_exported_graph_are_not_a_run(tmp_path):
    files = {name: RELEASED["fit3"][name] for name in ("model.json", "hierarchy.csv")}
    lay_out(tmp_path, files)
    with pytest.raises(lg.InputError, match=r"would replace model\.json, hierarchy\.csv in"):
        write(tmp_path, files)
