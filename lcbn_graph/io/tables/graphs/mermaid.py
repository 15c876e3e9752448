"""Hierarchies as Mermaid flowcharts."""

import html
import re
from itertools import product

import networkx as nx

from lcbn_graph.errors import InputError
from lcbn_graph.io.formats.grid import warn
from lcbn_graph.io.tables.graphs.drawings import Chain, skill_names

_START = re.compile(
    r"\s*(?:---\n.*?\n---\s*)?(?:%%[^\n]*\n\s*)*+"
    r"(?:flowchart|graph)(?: +(?:T[DB]|BT|LR|RL))? *[;\n]",
    re.DOTALL,
)
_BETWEEN = re.compile(
    r"(?:[\s;]|%%[^\n]*|end(?= *[;\n])|(?:direction|style|classDef|class|click|linkStyle|accTitle:?"
    r"|accDescr:?) +(?![-=&~])[^\n;]*|subgraph +(?P<group>[\w-]*)[^\n;]*)"
)
_NODE = re.compile(
    r'[ \t]*(?P<id>\w+(?:[-.]\w+)*)(?: ?[\[({>][\[({/\\]* *(?:"(?P<quoted>[^"]*)" *'
    r'|(?P<plain>[^\])}\n"]*?))[/\\]?[\])}]+)?(?::::[\w-]+)?[ \t]*(?P<more>&)?'
)
_LINK = re.compile(
    r"(?P<back><)?(?:(?:--|==|-\.) *(?P<inside>[^-=.>\s][^\n]*?) *)??"
    r"(?P<line>-{2,}>|={2,}>|-?\.+->|-{3,}|={3,}|-?\.+-|--[ox]|~{3,})\s*(?:\|(?P<label>[^|]*)\|)?"
)


def _label(text: str) -> str:
    text = re.sub(r"<br\s*/?>", " ", text.strip('`"'))
    return re.sub(
        r"#(\w+);", lambda m: html.unescape(f"&{'#' if m[1].isdigit() else ''}{m[1]};"), text
    )


def from_mermaid(text: str, name: str, known: set[str]) -> list[Chain] | None:
    """Nodes of any shape, arrows of any style, and ``&``. Subgraphs are no skills."""
    text = text.replace("\r\n", "\n") + "\n"
    if not (start := _START.match(text)):
        return None
    g, groups, at = nx.DiGraph(), set(), start.end()

    def refusal(problem: str) -> InputError:
        line = text.count("\n", 0, at) + 1
        return InputError(f"{name}, line {line}: {problem}. Write edges as a --> b.")

    def nodes() -> list[str]:
        nonlocal at
        if not (node := _NODE.match(text, at)):
            raise refusal("a node of the Mermaid flowchart is expected")
        at, label = node.end(), node["quoted"] or node["plain"]
        g.add_node(node["id"], **({"label": _label(label)} if label else {}))
        return [node["id"], *(nodes() if node["more"] else ())]

    while at < len(text):
        if skipped := _BETWEEN.match(text, at):
            at = skipped.end()
            groups.add(skipped["group"])
            continue
        tails = nodes()
        while link := _LINK.match(text, at):
            if link["back"] or link["line"][-1] not in ">~":
                raise refusal(f"{link[0].strip()} has no one direction")
            at = link.end()
            heads = nodes()
            if link["line"][-1] == "~":
                warn(f"{name}: left out the invisible edge {tails[0]} -> {heads[0]}.")
            else:
                g.add_edges_from(product(tails, heads), label=link["label"] or link["inside"] or "")
            tails = heads
        if text[at] not in ";\n%":
            raise refusal("an arrow of the Mermaid flowchart is expected")
    return skill_names(g, known, True, name, groups)
