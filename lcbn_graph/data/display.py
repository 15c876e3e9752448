"""How a result that holds tables is shown in a notebook."""

from html import escape

import networkx as nx
import pandas as pd

from lcbn_graph.data.labels import arrows

MOST_ROWS = 12
MOST_COLUMNS = 20


def _html(value: object) -> str:
    if isinstance(value, pd.Series | pd.DataFrame):
        table = pd.DataFrame(value)
        return table.to_html(
            max_rows=MOST_ROWS, max_cols=MOST_COLUMNS, float_format="{:.3f}".format
        )
    if isinstance(value, nx.DiGraph):
        return escape(arrows(value.edges, MOST_ROWS) or "no edges")
    return escape(f"{value:.3f}" if isinstance(value, float) else str(value))


class ShownByField:
    """Gives a dataclass a display with each field under its name."""

    def _repr_html_(self) -> str:
        fields = ((name, value) for name, value in vars(self).items() if value is not None)
        entries = "".join(f"<dt>{name}</dt><dd>{_html(value)}</dd>" for name, value in fields)
        return f"<p><strong>{type(self).__name__}</strong></p><dl>{entries}</dl>"
