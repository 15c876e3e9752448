"""Hierarchies written as graphs: GraphML, DOT, and lines of arrows."""

import re
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from itertools import product
from typing import Any

import networkx as nx

from lcbn_graph.data.labels import counted, listing, loose_key
from lcbn_graph.errors import InputError
from lcbn_graph.io.formats.cells import clean, tidy
from lcbn_graph.io.formats.grid import warn

Chain = list[str]
"""One skill, or the two ends of an edge as they are written. A third text names their relation."""

ARROW = re.compile(r"(<-+>|↔|-+>|=+>|→|⟶|⇒|<-+|←)")
_ANGLE = re.compile("([<>])")
_COMMENT = re.compile(r"^\s*(#|//|%%).*|\s(#|//)\s.*")
_NAME_ATTRIBUTE = re.compile(r'(?:"name"|\bname)(?=\s*=)|("(?:[^"\\]|\\.)*")', re.DOTALL)
_DOT = re.compile(
    r"""(?:\s|/\*(?:(?!\*/).)*\*/|(?://|\#)[^\n]*\n)*+(strict\s+)?(di)?graph\b\s*("[^"]*"|[\w.]+)?\s*\{""",
    re.DOTALL | re.IGNORECASE,
)


def _labelled(g: nx.DiGraph, labels: Mapping[str, str], name: str) -> list[Chain]:
    """Call each node by its label. A node that has none, and no edge, is only a decoration."""
    if repeated := [text for text, n in Counter(labels.values()).items() if n > 1]:
        raise InputError(f"{name} has several nodes called {listing(repeated)}. Keep one each.")
    bare = [node for node in g if node not in labels]
    if joined := [node for node in bare if g.degree(node)]:
        raise InputError(f"{name}: the nodes {listing(joined)} have edges but no label. Add one.")
    if bare:
        warn(f"{name}: left out {counted(len(bare), 'node')} without a label or an edge.")
    edges = ([labels[a], labels[b], str(text)] for a, b, text in g.edges(data="label", default=""))
    return [*([labels[node]] for node in g if node in labels), *edges]


def skill_names(
    g: nx.DiGraph, known: set[str], shown: bool, name: str, groups: Iterable[Any] = ()
) -> list[Chain]:
    """Editors number their nodes and keep the names apart. With `shown`, any label is the name."""
    if joined := [node for node in groups if node in g and g.degree(node)]:
        raise InputError(
            f"{name}: an edge meets the group {listing(joined)}. Draw it to each skill instead."
        )
    g.remove_nodes_from(groups)
    node_ids = {node: tidy(str(node)) for node in g}
    numbered = all(re.fullmatch(r"(n|node)?\d+(::n\d+)*", node) for node in node_ids.values())
    options = []
    for key in ("name", "own_name", "label"):
        given = [(node, text) for node, text in g.nodes(data=key) if text is not None]
        found = {node: " ".join(tidy(str(text)).split()) for node, text in given if tidy(str(text))}
        if found:
            # A DOT node without a label shows its own name.
            options.append(node_ids | found if shown and not numbered else found)
    complete = sorted(options, key=lambda labels: len(set(labels.values())), reverse=True)
    options = [*complete, node_ids] if numbered or shown else [node_ids, *complete]
    best = max(options, key=lambda labels: sum(loose_key(t) in known for t in labels.values()))
    return _labelled(g, best, name)


def from_graphml(text: str, name: str, known: set[str]) -> list[Chain] | None:
    """GraphML, also as yEd and Gephi write it."""
    if "<graphml" not in text[:2000] or not text.lstrip().startswith("<"):
        return None
    text = re.sub(r"^\s*<\?xml.*?\?>", "", text, flags=re.DOTALL)
    try:
        if "<!ENTITY" in text:
            raise ValueError("it declares entities")
        # NetworkX looks into open groups only.
        g = nx.parse_graphml(text.replace('foldertype="folder"', 'foldertype="group"'))
    except Exception as error:  # The parser reports damage with errors of every type.
        raise InputError(
            f"{name} is not valid GraphML ({error!s:.120}). Export it again."
        ) from error
    if not g.is_directed():
        raise InputError(f"{name} is an undirected graph. Save it as a directed one.")
    tags = re.findall(r"""<node\b[^>]*foldertype=[^>]*>""", text)
    groups = [found[1] for tag in tags if (found := re.search(r"""\bid=["'](.*?)["']""", tag))]
    return skill_names(g, known, False, name, groups)


def _unquoted(text: Any) -> str:
    if quoted := re.match(r'"((?:[^"\\]|\\.)*)"', str(text), re.DOTALL):
        return re.sub(r"\\(.)", lambda m: " " if m[1] in "nlr" else m[1], quoted[1])
    if str(text).startswith("<"):
        return re.sub("<[^<>]*>", " ", str(text)[1:-1]).strip()
    return str(text).partition(":")[0]  # After the colon comes a port.


def _dot_parts(graph: Any, defaults: dict[str, Any]) -> Iterator[tuple[Any, dict[str, Any]]]:
    """Each node's name and each edge's two ends, with their attributes, through all subgraphs."""
    parts = (graph[kind].values() for kind in ("nodes", "edges", "subgraphs"))
    defaults = dict(defaults)
    for part in sorted((p for kind in parts for same in kind for p in same), key=_sequence):
        if "nodes" in part:
            yield from _dot_parts(part, defaults)
        elif "points" in part:
            sides = []
            for end in part["points"]:
                inner = list(_dot_parts(end, defaults)) if isinstance(end, Mapping) else [(end, {})]
                yield from inner
                sides.append([node for node, _ in inner if not isinstance(node, tuple)])
            yield from ((pair, defaults | part["attributes"]) for pair in product(*sides))
        elif part["name"] == "edge":
            defaults |= part["attributes"]
        elif part["name"] not in ("node", "graph"):
            yield part["name"], part["attributes"]


def _sequence(part: Any) -> int:
    return int(part.get("sequence") or 0)


def from_dot(text: str, name: str, known: set[str]) -> list[Chain] | None:
    """Graphviz's DOT."""
    if not (start := _DOT.match(text)):
        return None
    if not start[2]:
        raise InputError(f"{name} is an undirected graph. Write it as a digraph.")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # pydot uses names that pyparsing has deprecated.
        from pydot.dot_parser import GraphParser

    # pydot cannot hold an attribute called "name", which is where igraph keeps the labels.
    text = _NAME_ATTRIBUTE.sub(lambda found: found[1] or "own_name", text)
    try:
        (graph,) = GraphParser.parser.parse_string(text, parse_all=True)
    except Exception as error:  # Syntax, nesting too deep, or several graphs.
        raise InputError(f"{name} is not one valid DOT graph ({error!s:.120}).") from error
    g = nx.DiGraph()
    for part, given in _dot_parts(graph.obj_dict, {}):
        attributes = {key: _unquoted(value) for key, value in given.items() if value != r'"\N"'}
        if not isinstance(part, tuple):
            g.add_node(
                _unquoted(part),
                **{k: v for k, v in attributes.items() if k in ("own_name", "label")},
            )
            continue
        a, b = map(_unquoted, part)
        if attributes.get("dir") in ("none", "both"):
            raise InputError(f"{name}: the edge {a} -> {b} has no one direction. Remove its dir=.")
        if "invis" in attributes.get("style", ""):
            warn(f"{name}: left out the invisible edge {a} -> {b}.")
        else:
            ends = (b, a) if attributes.get("dir") == "back" else (a, b)
            g.add_edge(*ends, label=attributes.get("label", ""))
    return skill_names(g, known, True, name)


def _statements(line: str, arrow: re.Pattern[str]) -> list[str]:
    """Split a line that holds several chains: ``a -> b; b -> c``, or ``a -> b, b -> c``."""
    parts = [part for part in line.split(";") if part.strip()]
    if sum(bool(arrow.search(part)) for part in parts) > 1:
        return parts
    parts = line.rstrip("; \t").split(",")
    return parts if all(map(arrow.search, parts)) else [line.rstrip("; \t")]


def from_arrows(text: str, name: str, known: set[str]) -> list[Chain] | None:
    """Lines such as ``a -> b -> c``, or ``a > b`` as the R package CDM has them."""
    lines = [(n, _COMMENT.sub("", line)) for n, line in enumerate(text.splitlines(), 1)]
    lines = [(n, line) for n, line in lines if clean(line)]
    arrow = ARROW
    if not any(ARROW.search(line) for _, line in lines):
        angled = [line for _, line in lines if _ANGLE.search(line)]
        if not angled or any(re.search("[,;\t]", line) for _, line in lines if line not in angled):
            return None
        if len(set(_ANGLE.findall("".join(angled)))) > 1 or "<" in angled[0]:
            raise InputError(f"{name}: < does not say which skill comes first. Write a -> b.")
        arrow = _ANGLE
    chains = []
    for number, line in lines:
        place = f"{name}, line {number}"
        if re.fullmatch(r"\s*((graph|flowchart)\s+(TD|TB|BT|LR|RL)\W*|.*\{|\};?)\s*", line):
            raise InputError(
                f"{place}: {line.strip()!r} is neither a skill nor part of a valid DOT graph. "
                "Keep only lines such as a -> b."
            )
        for statement in _statements(line, arrow):
            parts = [clean(part) for part in arrow.split(statement)]
            if "" in parts:
                raise InputError(f"{place}: an arrow needs a skill on each side.")
            for left, sign, right in zip(parts[::2], parts[1::2], parts[2::2], strict=False):
                if sign == "↔" or (sign[0] == "<" and sign[-1] == ">"):
                    raise InputError(f"{place}: {sign} has no one direction. Write a -> b.")
                chains += [[left], [right], [right, left] if sign[0] in "<←" else [left, right]]
            chains.append(parts[:1])
    return chains
