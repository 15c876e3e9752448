"""Making one self-contained HTML file from a template, scripts, styles, tables and pictures."""

import base64
import hashlib
import io
import unicodedata
import warnings
from collections.abc import Callable, Iterator, Sequence
from importlib.resources import files
from typing import Any

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined
from jinja2.ext import Extension
from jinja2.lexer import Token, TokenStream

from lcbn_graph.errors import Finding, spared
from lcbn_graph.model.event_words import of_events

_LARGE = {"log_likelihood", "bic", "delta_bic", "gain", "bic_gain", "support"}
_LARGE |= {"lead_over_dina", "lead_over_runner_up"}
GRAPH_FILES = ("graph.css", "dom.js", "layout.js", "viewport.js", "graph.js", "explorer.js")
"""What a page needs to show the graph."""


def picture(draw: Callable[..., Any], *args: Any, **options: Any) -> str | None:
    """A picture as a data URL, or None and a warning if it cannot be drawn."""
    return spared("A picture", lambda: _data_url(draw, *args, **options))


def _data_url(draw: Callable[..., Any], *args: Any, **options: Any) -> str:
    """Text stays text, so the browser's fonts serve any script. No user's style applies."""
    from matplotlib import pyplot, style

    settings: Any = {"svg.fonttype": "none", "svg.hashsalt": "lcbn"}
    with warnings.catch_warnings(), style.context(["default", settings]):
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = draw(*args, **options).figure
        image = io.BytesIO()
        figure.savefig(image, format="svg", metadata={"Date": None, "Creator": None})
        pyplot.close(figure)
    return "data:image/svg+xml;base64," + base64.b64encode(image.getvalue()).decode()


def _cell(value: Any, column: str) -> str:
    if isinstance(value, tuple):
        return ", ".join(map(str, value))
    if isinstance(value, float):
        if pd.isna(value):
            return "–"
        if column == "p_value" and value < 0.001:
            return "< 0.001"
        return f"{value:,.1f}" if column in _LARGE else f"{value:.3f}"
    if isinstance(value, int) and column in ("students", "n_parameters"):
        return f"{value:,}"
    return "–" if value is None else str(value)


def table(frame: pd.DataFrame | None, **titles: str) -> dict[str, Any] | None:
    """A table for the template: the columns named in `titles` under those titles, or all."""
    if frame is None or frame.empty:
        return None
    if titles:
        frame = frame[[column for column in titles if column in frame]]
    return {
        "titles": [titles.get(column, column) for column in frame.columns],
        "numeric": [pd.api.types.is_numeric_dtype(dtype) for dtype in frame.dtypes],
        "columns": list(frame.columns),
        "rows": [list(map(_cell, row, frame.columns)) for row in frame.itertuples(index=False)],
    }


def _with_arrows(content: str | Finding) -> str:
    """Text, or the public part of a finding, with real arrows.

    Marks between right-to-left names keep them from swapping sides.
    """
    text = str(content)
    mark = "\u200e" if any(unicodedata.bidirectional(c) in ("R", "AL") for c in text) else ""
    return text.replace(" -> ", f"{mark}\u00a0→\u00a0").replace(", ", f"{mark}, ")


def _digest(script: str) -> str:
    return base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()


class _OfEvents(Extension):
    """Puts a template's own prose, and nothing that fills it, into words for events."""

    def filter_stream(self, stream: TokenStream) -> Iterator[Token]:
        for token in stream:
            yield token._replace(value=of_events(token.value)) if token.type == "data" else token


def render(template: str, static: Sequence[str] = (), events: bool = False, **values: Any) -> str:
    """Fill a template, with the `static` files inlined. No other script may run on the page."""
    folder = files("lcbn_graph.app") / "static"
    sources = {name: (folder / name).read_text("utf-8") for name in ("page.css", *static)}
    scripts = [text for name, text in sources.items() if name.endswith(".js")]
    environment = Environment(
        loader=PackageLoader("lcbn_graph.app"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        extensions=[_OfEvents] if events else [],
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    environment.filters["arrows"] = _with_arrows
    page = environment.get_template(template).render(
        styles=[text for name, text in sources.items() if name.endswith(".css")],
        scripts=scripts,
        events=events,
        digests=list(map(_digest, scripts)),
        **values,
    )
    return page.encode(errors="replace").decode()  # A file's name need not be Unicode.
