"""Hierarchies as Mermaid flowcharts."""

import html
import re
from itertools import product

import networkx as nx

from lcbn_graph.errors import InputError
from lcbn_graph.graph.rules import parse_rule, set_rule
from lcbn_graph.io.formats.grid import warn
from lcbn_graph.io.tables.graphs.drawings import Chain, skill_names

_START = re.compile(
    r"\s*+(?:---[ \t]*\n.*?\n\s*---\s*+)?(?:%%\{.*?\}%%\s*+|%%[^\n]*\n\s*+)*+"
    r"(?:flowchart(?:-elk|-v2)?|graph)(?:[ \t]+(?:T[DB]|BT|LR|RL|[<>^v]))?[ \t]*(?:[;\n]|(?=%%))",
    re.DOTALL,
)
_REST = r'(?:"[^"]*+"|#\w+;|[^\n;])*+'
_BETWEEN = re.compile(
    r"[\s;]++|%%\{[^%]*+%%|%%[^\n]*|end(?=[ \t]*[;\n%])|acc(?:Title|Descr)[ \t]*:[^\n]*"
    rf"|accDescr\s*\{{[^}}]*\}}|linkStyle[ \t]+(?P<links>\d[\d, ]*+)(?P<look>{_REST})"
    rf"|(?:direction|style|classDef|class|click|linkStyle)[ \t]++(?![-=&~\[(]){_REST}"
    rf"|subgraph(?![^\s;])[ \t]*+(?:(?P<group>[^\s\[;]++)[ \t]*+(?=[\[\n;]))?{_REST}"
)
_LETTER = r'[^-.=~\s\[\](){}<>|&;:,"@%]'
_NODE = re.compile(
    rf"\s*+(?P<id>{_LETTER}++(?:[-.]{_LETTER}++)*+)(?: ?[\[({{>][\[({{/\\]{{0,2}}+[ \t]*+"
    r'(?:"(?P<quoted>[^"]*+)"[ \t]*+[/\\]?|(?P<plain>[^\])}"]*+))[\])}]{1,3}+)?'
    r'(?::::[\w]++(?:-\w++)*+)?(?:@\{(?P<data>(?:"[^"]*+"|[^}"])*+)\})?[ \t]*+(?P<more>&)?'
)
_LINK = re.compile(
    r"\s*+(?:(?P<id>\w++)@)?(?P<back><)?"
    r'(?:(?:--|==|-\.)(?![-=.>]|[xo])(?P<inside>"[^"]*+"|(?:(?!--|==|\.-|-\.)[^\n])++)\s*+)?'
    r'(?P<line>--+[-xo>]|==+[=xo>]|-?\.++-[xo>]?|~~~++)\s*+(?:\|(?P<label>"[^"]*+"|[^|]*+)\|)?'
)
_MARKUP = re.compile(
    r"<br\s*/?>|</?(b|i|u|em|strong|small|span|font)( [^<>]*)?>|\bfa[bklrs]?:fa-[\w-]+"
)
_RULE = re.compile(r"^[ \t]*%% route_rule (\w+): (.*)$", re.MULTILINE)
_LOOKS = {"=": "thick", ".": "dashed"}


def _label(text: str) -> str:
    """The text as it is shown."""
    text = text.strip().strip('"')
    if text.startswith("`"):
        text = re.sub(r"\*+|\b_+|_+\b", "", text.strip("`"))
    text = _MARKUP.sub(lambda tag: " " * tag[0].startswith("<br"), text)
    return re.sub(
        r"(?:&#?|#)(\w+);", lambda m: html.unescape(f"&{'#' * m[1].isdigit()}{m[1]};"), text
    )


class _Flowchart:
    """Reads statements from the place `at` on, into the graph `g`."""

    def __init__(self, text: str, name: str, at: int) -> None:
        self.text = text
        self.name = name
        self.at = at
        self.g = nx.DiGraph()
        self.links: list[tuple[str, str]] = []
        """In their order, by which ``linkStyle`` names them."""
        self.link_ids: set[str] = set()

    def take(self, pattern: re.Pattern[str]) -> re.Match[str] | None:
        if found := pattern.match(self.text, self.at):
            self.at = found.end()
        return found

    def refusal(self, problem: str) -> InputError:
        line = self.text.count("\n", 0, self.at) + 1
        return InputError(f"{self.name}, line {line}: {problem}. Write edges as a --> b.")

    def nodes(self) -> list[str]:
        found = []
        while node := self.take(_NODE):
            given = re.search(r"""\blabel:\s*("[^"]*"|'[^']*'|[^,\n]*)""", node["data"] or "")
            label = (
                given[1].strip("'")
                if given
                else node["quoted"] or (node["plain"] or "").rstrip("/\\")
            )
            if node["id"] not in self.link_ids:
                self.g.add_node(node["id"], **({"label": _label(label)} if label else {}))
            found.append(node["id"])
            if not node["more"]:
                return found
        raise self.refusal("a node of the Mermaid flowchart is expected")

    def chain(self) -> None:
        tails = self.nodes()
        while link := self.take(_LINK):
            line = link["line"]
            if link["back"] or line[-1] not in ">~":
                raise self.refusal(f"{link[0].strip()[:40]} has no one direction")
            self.link_ids.add(link["id"])
            heads = self.nodes()
            self.links += (pairs := list(product(tails, heads)))
            if line[-1] == "~":
                warn(f"{self.name}: left out the invisible edge {tails[0]} -> {heads[0]}.")
            else:
                look = [word for sign, word in _LOOKS.items() if sign in line]
                self.g.add_edges_from(
                    pairs, label=_label(link["label"] or link["inside"] or ""), look=look
                )
            tails = heads
        if self.text[self.at] not in ";\n%":
            raise self.refusal("an arrow of the Mermaid flowchart is expected")


def from_mermaid(text: str, name: str, known: set[str]) -> list[Chain] | None:
    """Nodes of any shape, arrows of any style, and ``&``. Subgraphs are no skills."""
    text = text.replace("\r\n", "\n") + "\n"
    if not (start := _START.match(text)):
        return None
    chart = _Flowchart(text, name, start.end())
    groups = set()
    while chart.at < len(text):
        if not (skipped := chart.take(_BETWEEN)):
            chart.chain()
            continue
        groups.add(skipped["group"])
        for number in map(int, re.findall(r"\d{1,9}", skipped["links"] or "")):
            for pair in filter(chart.g.edges.__contains__, chart.links[number : number + 1]):
                chart.g.edges[pair]["look"] = [*chart.g.edges[pair]["look"], skipped["look"]]
    for node, written in _RULE.findall(text):
        try:
            rule = parse_rule(written)
        except InputError as error:
            raise InputError(f"{name}, in the rule of {node}: {error}") from None
        if node not in chart.g or set(rule.parents) != set(chart.g.pred[node]):
            raise InputError(f"{name}: the arrows to {node} are not those that its rule names.")
        set_rule(chart.g, node, rule)
    return skill_names(chart.g, known, True, name, groups)
