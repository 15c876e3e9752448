"""Hierarchies written as graphs: GraphML, DOT, and lines of arrows."""

import html
import re
import warnings
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from itertools import product
from typing import Any

import networkx as nx

from lcbn_graph.data.labels import arrows, counted, listing, loose_key
from lcbn_graph.data.titles import keyword
from lcbn_graph.errors import InputError
from lcbn_graph.graph.rules import RULE, SLOT, rules_in
from lcbn_graph.io.formats.cells import bit, clean, is_number, tidy
from lcbn_graph.io.formats.grid import warn

Chain = list[str]
"""One skill, or the two ends of an edge as they are written. A third text names their relation."""
AS_RULE = "\x03"
"""The relation of a rule, written in place of a prerequisite, to its skill."""

ARROW = re.compile(r"(<-+>|↔|-+>|=+>|→|⟶|⇒|<-+|←)")
_ANGLE = re.compile("([<>])")
_COMMENT = re.compile(r"^\s*(#|//|%%).*|\s(#|//)\s.*")
_NAME_ATTRIBUTE = re.compile(r'(?:"name"|\bname)(?=\s*=)|("(?:[^"\\]|\\.)*")', re.DOTALL)
_NO_KIND = re.compile("|.*(id|name)|description|url|notes?|comments?")
"""Data of an edge that says nothing of its kind."""
_OWN_NAME = "\x02"
"""Stands for DOT's \\N, the name of the node itself."""
_LOOKS = "style", "color", "arrowhead"
_USUAL_LOOKS = {"", "solid", "black", "normal", "#000000"}
_POSET = re.compile(r"\s*(\d{1,5})[ \t]*\r?\n((?:\s*\d+[ \t]+\d+[ \t]*\r?\n)*+)\s*(0\s*)?")
_DOT = re.compile(
    r"""(?:\s|/\*(?:(?!\*/).)*\*/|(?://|\#)[^\n]*\n)*+(strict\s+)?(di)?graph\b\s*("[^"]*"|[\w.]+)?\s*\{""",
    re.DOTALL | re.IGNORECASE,
)


OTHER_RELATIONS = {
    "or",
    "any",
    "oneof",
    "alternative",
    "optional",
    "similar",
    "related",
    "corequisite",
    "recommended",
}


_BACKWARD = re.compile(
    "requires?|needs?|dependson|buildson|has(a)?prereq(uisite)?|presupposes|(comes)?after|follows"
)


_FORWARD = re.compile(
    "(is)?(a)?(prereq(uisite)?|required)(of|for|by|to)|precedes|unlocks|enables|leadsto|(comes)?before"
)


REVERSED = "<-"
"""The relation of two ends that titles show to be the dependent, and then its prerequisite."""


def points_back(relation: str) -> bool:
    """Whether the second end is the prerequisite, as in "a requires b"."""
    return relation == REVERSED or _BACKWARD.fullmatch(keyword(relation)) is not None


def has_direction(relation: str) -> bool:
    """Whether a relation's name says which end is the prerequisite."""
    return points_back(relation) or _FORWARD.fullmatch(keyword(relation)) is not None


def is_plain(relation: str) -> bool:
    """Whether an edge's label says no more than that it is a prerequisite."""
    word = re.sub(r"\d", "", keyword(relation))
    return (
        has_direction(relation)
        or word.startswith("prereq")
        or word in ("", "required", "true", "yes")
    )


def _warn_of_kinds(g: nx.DiGraph, labels: Mapping[str, str], name: str) -> None:
    """A dashed edge, or one that says "optional", is seldom meant as the others are."""
    kinds = defaultdict(list)
    for a, b, edge in g.edges(data=True):
        if RULE in edge:
            continue
        said = "" if is_plain(edge["label"]) else re.sub(r"[\d.]+", "", edge["label"]).strip()
        kinds[", ".join(filter(None, [said, *edge["look"]]))].append((labels[a], labels[b]))
    if len(kinds) > 1 or any(
        keyword(word) in OTHER_RELATIONS for kind in kinds for word in kind.split(",")
    ):
        shown = [f"{kind or 'plain'}: {arrows(edges, 2)}" for kind, edges in kinds.items()]
        warn(
            f"{name} has edges of several kinds ({'; '.join(shown[:4])}), and the kinds were not "
            "used. Every edge counts as a prerequisite, and a skill needs all of its "
            "prerequisites. Remove the edges that are none."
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
    _warn_of_kinds(g, labels, name)
    try:
        rules = rules_in(nx.relabel_nodes(g, labels))
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    edges = ([labels[a], labels[b], str(text)] for a, b, text in g.edges(data="label", default=""))
    return [
        *([labels[node]] for node in g if node in labels),
        *(edge for edge in edges if edge[1] not in rules),
        *([rule.text(), str(skill), AS_RULE] for skill, rule in rules.items()),
    ]


def _of_rules(attributes: Mapping[str, str]) -> dict[str, str]:
    return {key: attributes[key] for key in (RULE, SLOT) if key in attributes}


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


def _tag(element: Any) -> str:
    return str(element.tag).rpartition("}")[2]


def _graphml_values(element: Any, keys: Mapping[str, str]) -> dict[str, str]:
    """The data of a node or an edge by name, with what yEd keeps in markup of its own."""
    found = {}
    for data in (child for child in element if _tag(child) == "data"):
        found[keys.get(data.get("key"), "")] = data.text or ""
        for part in data.iter():
            if _tag(part) in ("NodeLabel", "EdgeLabel") and (part.text or "").strip():
                found.setdefault("label", part.text)
            elif _tag(part) in ("LineStyle", "Arrows"):
                found |= {f"{_tag(part)} {key}".lower(): text for key, text in part.items()}
    return {key: text.strip() for key, text in found.items() if text.strip()}


def from_graphml(text: str, name: str, known: set[str]) -> list[Chain] | None:
    """GraphML, also as yEd and Gephi write it. A node that holds a graph is a group."""
    if not re.match(r"(?s)\s*(?=<).{0,2000}?<(\w+:)?graphml", text):
        return None
    from defusedxml.ElementTree import fromstring

    try:
        root = fromstring(re.sub(r"^\s*<\?xml.*?\?>", "", text, flags=re.DOTALL))
    except Exception as error:  # The parser reports damage with errors of every type.
        raise InputError(
            f"{name} is not valid GraphML ({error!s:.120}). Export it again."
        ) from error
    if (count := sum(_tag(child) == "graph" for child in root)) != 1:
        raise InputError(f"{name} holds {count} graphs. Save the hierarchy as the only one.")
    keys = {key.get("id"): key.get("attr.name", "").lower() for key in root if _tag(key) == "key"}
    g = nx.DiGraph()
    groups = []
    for graph in (element for element in root.iter() if _tag(element) == "graph"):
        for part in graph:
            values = _graphml_values(part, keys)
            if _tag(part) == "node":
                g.add_node(
                    part.get("id", ""),
                    **{k: values[k] for k in ("name", "label", RULE) if k in values},
                )
                if (
                    any(_tag(child) == "graph" for child in part)
                    or "yfiles.foldertype" in part.attrib
                ):
                    groups.append(part.get("id"))
            elif _tag(part) in ("edge", "hyperedge"):
                directed = part.get("directed", str(graph.get("edgedefault") == "directed"))
                if not bit(directed) or not {"source", "target"} <= set(part.attrib):
                    raise InputError(
                        f"{name} is an undirected graph, or has an edge without one direction. "
                        "Save it as a directed one."
                    )
                ends = [part.get("source"), part.get("target")]
                heads = [values.pop(f"arrows {end}", "none") for end in ("source", "target")]
                back = heads[0] != "none" == heads[1]
                label = values.pop("label", "")
                look = [
                    f"{k} {v}"
                    for k, v in values.items()
                    if not _NO_KIND.fullmatch(k) and (bit(v) == 0 or not is_number(v))
                ]
                look += [f"arrow {head}" for head in heads if head != "none"]
                g.add_edge(*ends[:: -1 if back else 1], label=label, look=look, **_of_rules(values))
    return skill_names(g, known, False, name, groups)


def _unquoted(text: Any) -> str:
    if quoted := re.match(r'"((?:[^"\\]|\\.)*)"', str(text), re.DOTALL):
        escapes = {"n": " ", "l": " ", "r": " ", "\n": "", "N": _OWN_NAME}
        return re.sub(r"(?s)\\(.)", lambda found: escapes.get(found[1], found[1]), quoted[1])
    if str(text).startswith("<"):
        return html.unescape(re.sub("<[^<>]*>", " ", str(text)[1:-1])).strip()
    return str(text).partition(":")[0]  # After the colon comes a port.


def _dot_parts(graph: Any, defaults: dict[str, Any]) -> Iterator[tuple[Any, dict[str, str]]]:
    """Each node's name and each edge's two ends, with their attributes, through all subgraphs."""
    parts = (graph[kind].values() for kind in ("nodes", "edges", "subgraphs"))
    defaults = dict(defaults)
    every = (part for kind in parts for same in kind for part in same)
    for part in sorted(every, key=lambda part: int(part.get("sequence") or 0)):
        given = {_unquoted(key): _unquoted(text) for key, text in part["attributes"].items()}
        if "nodes" in part:
            yield from _dot_parts(part, defaults)
        elif "points" in part:
            sides = []
            for end in part["points"]:
                inner = list(_dot_parts(end, defaults)) if isinstance(end, Mapping) else [(end, {})]
                yield from inner
                sides.append([node for node, _ in inner if not isinstance(node, tuple)])
            yield from ((pair, defaults | given) for pair in product(*sides))
        elif part["name"].lower() == "edge":
            defaults |= given
        elif part["name"].lower() not in ("node", "graph"):
            yield part["name"], given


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
    for part, attributes in _dot_parts(graph.obj_dict, {}):
        if not isinstance(part, tuple):
            node = _unquoted(part)
            names = {
                k: v for k, v in attributes.items() if k in ("own_name", "label") and v != _OWN_NAME
            }
            g.add_node(node, **{key: text.replace(_OWN_NAME, node) for key, text in names.items()})
            g.add_node(node, **_of_rules(attributes))
            continue
        a, b = map(_unquoted, part)
        if attributes.get("dir") in ("none", "both"):
            raise InputError(f"{name}: the edge {a} -> {b} has no one direction. Remove its dir=.")
        if "invis" in attributes.get("style", ""):
            warn(f"{name}: left out the invisible edge {a} -> {b}.")
        else:
            ends = (b, a) if attributes.get("dir") == "back" else (a, b)
            look = [
                attributes[key] for key in _LOOKS if attributes.get(key, "") not in _USUAL_LOOKS
            ]
            labels = (attributes.get(key) for key in ("label", "xlabel", "headlabel", "taillabel"))
            g.add_edge(
                *ends, label=next(filter(None, labels), ""), look=look, **_of_rules(attributes)
            )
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
        if re.fullmatch(
            r"\s*((graph|flowchart)\s+(TD|TB|BT|LR|RL)\W*|\w+Diagram\S*|.*\{|\};?)\s*", line
        ):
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


def from_poset(text: str, name: str) -> list[Chain] | None:
    """The CBN programs' poset: the number of events, pairs of them, and a last 0."""
    if not (found := _POSET.fullmatch(text + "\n")):
        return None
    events = [str(k + 1) for k in range(int(found[1]))]
    pairs = [line.split() for line in found[2].splitlines() if line.strip()]
    if not found[3] and pairs[-1:] != [["0", "0"]]:
        raise InputError(f"{name} opens as a poset but does not end with 0. It may be cut short.")
    if beyond := sorted({end for pair in pairs for end in pair} - {"0", *events}):
        raise InputError(f"{name} opens with {len(events)} events, but names {listing(beyond)}.")
    return [[event] for event in events] + [pair for pair in pairs if "0" not in pair]
