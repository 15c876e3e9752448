"""The lcbn command."""

import io
import os
import signal
import sys
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from lcbn_graph import __version__
from lcbn_graph.app.commands.assemble import assemble
from lcbn_graph.app.commands.check import check
from lcbn_graph.app.commands.demo import demo
from lcbn_graph.app.commands.discover import discover
from lcbn_graph.app.commands.export import export
from lcbn_graph.app.commands.fit import fit
from lcbn_graph.app.commands.growth import growth
from lcbn_graph.app.commands.inspect import inspect
from lcbn_graph.app.commands.query import query
from lcbn_graph.app.commands.score import score
from lcbn_graph.app.commands.simulate import simulate
from lcbn_graph.app.delivery import releasing_folders
from lcbn_graph.app.terminal.console import command
from lcbn_graph.io.interruptions import ENDING_SIGNALS


def _bare_switches(params: list[Any]) -> list[Any]:
    """A switch takes no value, so its help should show no type."""
    for param in params:
        if getattr(param, "is_flag", False):
            param.metavar = ""
    return params


class _Program(TyperGroup):
    def get_params(self, ctx: Any) -> list[Any]:
        return _bare_switches(super().get_params(ctx))


class _Command(TyperCommand):
    def get_params(self, ctx: Any) -> list[Any]:
        return _bare_switches(super().get_params(ctx))


app = typer.Typer(
    cls=_Program,
    help="Learn, check and query skill hierarchies. Start with: lcbn demo",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
for function in (
    demo,
    inspect,
    fit,
    growth,
    check,
    assemble,
    score,
    query,
    export,
    simulate,
    discover,
):
    app.command(cls=_Command)(command(releasing_folders(function)))


def _show_version(asked: bool) -> None:
    if asked:
        print(f"lcbn-graph {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", help="Show the version.", callback=_show_version, is_eager=True),
    ] = False,
) -> None:
    """Options of the program itself."""


def main() -> None:
    """Run the command line."""
    os.environ["MPLBACKEND"] = "Agg"
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # What goes to a file or a pipe is UTF-8, so that every ID comes back as it went in.
            piped = stream is sys.stdout and not stream.isatty()
            stream.reconfigure(encoding="utf-8" if piped else None, errors="backslashreplace")
    # Leaving by an exception lets joblib stop its workers, and half-written files be removed.
    for ending in ENDING_SIGNALS:
        if signal.getsignal(ending) is not signal.SIG_IGN:  # As under nohup.
            signal.signal(ending, lambda number, _: sys.exit(128 + number))
    app(prog_name="lcbn")
