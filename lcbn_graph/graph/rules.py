"""A skill's rule of AND, OR and "n of": as text, and as attributes of a NetworkX graph.

In a graph, a rule names its prerequisites by number, as ``#1 | (#2 & #3)``, and each edge carries
the rule and its own number. So it survives relabelling. The skill carries the rule too, so that the
loss of all of its edges shows.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Iterable
from functools import lru_cache
from typing import Any, NamedTuple

import networkx as nx

from lcbn_graph.data.labels import Label, label_text, listing, plain
from lcbn_graph.errors import InputError
from lcbn_graph.graph.gate import Gate

RULE = "route_rule"
SLOT = "route_slot"
"""The attributes: of the skill and its edges, and of each edge alone."""
DEEPEST = 40
"""Brackets within brackets."""

_TOKEN = re.compile(
    r"""\s*(?:(?P<quoted>"(?:[^"]|"")*"|'(?:[^']|'')*')"""
    r"|(?P<of>(?:at\s+least\s+)?(?P<least>\d{1,9}|one|two|three|any|all)\s+of\s*\()"
    r"""|(?P<sign>&&?|\|\|?|[(),]|(?:and|or)(?![^\s("']))"""
    r"""|(?P<name>[^\s&|(),"'](?:(?!\s+(?:and|or)(?![^\s("']))[^&|(),"])*))""",
    re.IGNORECASE,
)
_SIGNS = {"&&": "&", "and": "&", "||": "|", "or": "|"}
_COUNTS = {"any": 1, "one": 1, "two": 2, "three": 3}


class Rule(NamedTuple):
    """A gate, and the prerequisite behind each of its positions."""

    gate: Gate
    parents: tuple[Any, ...]

    def text(self, name: Callable[[Any], str] | None = None, words: bool = False) -> str:
        """As `parse_rule` reads it, unless the parents get another `name`."""
        names = [(name or _quoted)(parent) for parent in self.parents]
        both, either = (" and ", " or ") if words else (" & ", " | ")

        def written(part: int | Gate, bracketed: bool) -> str:
            if not isinstance(part, Gate):
                return names[part]
            if 1 < part.least < len(part.inputs):
                return f"{part.least} of ({', '.join(written(p, False) for p in part.inputs)})"
            text = (either if part.least == 1 else both).join(written(p, True) for p in part.inputs)
            return f"({text})" if bracketed else text

        return written(self.gate, False)

    def in_words(self) -> str:
        """For a reader, as "algebra and (trigonometry or precalculus)"."""
        return self.text(words=True)

    def joined(self, other: Rule) -> Rule:
        """The rule that asks for both."""
        parents = tuple(dict.fromkeys([*self.parents, *other.parents]))
        second = other.gate.renamed([parents.index(parent) for parent in other.parents])
        return Rule(Gate.of(2, [self.gate, second]), parents)


def needing(parent: Label) -> Rule:
    """The rule of one plain prerequisite."""
    return Rule(Gate(1, (0,)), (parent,))


def _is_bare(name: str) -> bool:
    token = _TOKEN.fullmatch(name)
    return token is not None and token["name"] == name == name.strip()


def _quoted(label: Label) -> str:
    name = label_text(label)
    return name if _is_bare(name) else '"' + name.replace('"', '""') + '"'


class _Parser:
    """Recursive descent. AND binds more tightly than OR."""

    def __init__(self, text: str, known: Collection[str]) -> None:
        self.text = text
        self.known = known
        self.names: dict[str, int] = {}
        self.start = self.end = self.depth = 0
        self.advance()

    def fault(self, problem: str) -> InputError:
        before = self.text[max(self.start - 30, 0) : self.start]
        after = self.text[self.start : self.start + 30]
        return InputError(f"{problem}, at character {self.start + 1}: {before}>>>{after}")

    def advance(self) -> None:
        """Move to the next token, whose `kind` is a sign, "name", "of" or "end"."""
        self.start = len(self.text) - len(self.text[self.end :].lstrip())
        if self.start == len(self.text):
            self.kind = "end"
            self.value = ""
            return
        if not (token := _TOKEN.match(self.text, self.start)):
            raise self.fault("a quotation mark is not closed")
        self.end = token.end()
        if quoted := token["quoted"]:
            self.kind = "name"
            self.value = quoted[1:-1].replace(2 * quoted[0], quoted[0])
        elif token["sign"]:
            self.kind = _SIGNS.get(token["sign"].lower(), token["sign"])
            self.value = ""
        elif token["of"]:
            self.kind = "of"
            self.value = token["least"].lower()
        else:
            self.kind = "name"
            self.value = token["name"].strip()
        if not quoted:
            self._refuse_split_name()

    def _refuse_split_name(self) -> None:
        """A skill called "Mean or median" must not pass for two others."""
        for name in self.known:
            rest = self.text[self.start + len(name) :]
            if self.text.startswith(name, self.start) and not rest[:1].isalnum():
                raise self.fault(f"the skill {name!r} must be written as {_quoted(name)}")

    def either(self) -> int | Gate:
        routes = []
        while True:
            parts = [self.term()]
            while self.take("&"):
                parts.append(self.term())
            routes.append(Gate.of(len(parts), parts))
            if not self.take("|"):
                return Gate.of(1, routes)

    def take(self, kind: str) -> bool:
        if found := self.kind == kind:
            self.advance()
        return found

    def term(self) -> int | Gate:
        kind = self.kind
        value = self.value
        start = self.start
        if kind == "name" and value:
            self.advance()
            return self.names.setdefault(value, len(self.names))
        if kind not in ("(", "of"):
            raise self.fault("a skill is missing")
        self.depth += 1
        if self.depth > DEEPEST:
            raise self.fault(f"brackets are nested over {DEEPEST} deep")
        self.advance()
        parts = [self.either()]
        while kind == "of" and self.take(","):
            parts.append(self.either())
        self.close(")")
        self.depth -= 1
        if kind == "(":
            return parts[0]
        least = len(parts) if value == "all" else _COUNTS.get(value) or int(value)
        if not 1 <= least <= len(parts) or len(set(parts)) < len(parts):
            self.start = start
            raise self.fault(f"{value} cannot be chosen from {len(set(parts))} different entries")
        return Gate.of(least, parts)

    def close(self, kind: str) -> None:
        if self.kind == kind:
            self.advance()
        elif self.kind in (")", "end"):
            raise self.fault("a bracket has no partner")
        else:
            raise self.fault("& or | is missing (put a name with brackets or commas in quotes)")


def awkward_names(names: Iterable[Label]) -> list[str]:
    """Those that a rule must give in quotes."""
    return [name for name in map(label_text, names) if name and not _is_bare(name)]


def parse_rule(text: str, awkward: Collection[str] = ()) -> Rule:
    """Read a rule, whose parents are then texts. The `awkward_names` may stand only in quotes."""
    parser = _Parser(text, [name for name in awkward if name in text])
    gate = Gate.of(1, [parser.either()])
    parser.close("end")
    return Rule(gate, tuple(parser.names))


def numbered_text(gate: Gate) -> str:
    """A rule that calls its parents #1, #2 and so on."""
    return Rule(gate, tuple(range(1, gate.n_parents + 1))).text("#{}".format)


def set_rule(g: nx.DiGraph, skill: Label, rule: Rule) -> None:
    """Add a rule's edges to `g`. One of ANDs alone needs no attributes."""
    g.add_node(skill)
    g.add_edges_from((parent, skill) for parent in rule.parents)
    if rule.gate.is_and:
        return
    template = g.nodes[skill][RULE] = numbered_text(rule.gate)
    for slot, parent in enumerate(rule.parents, 1):
        g.edges[parent, skill].update({RULE: template, SLOT: slot})


@lru_cache(maxsize=1024)
def _template(text: str) -> Rule:
    return parse_rule(text)


def rules_in(g: nx.DiGraph) -> dict[Label, Rule]:
    """The rules that a graph carries. Refuse one whose edges were changed."""
    marked = {skill for skill, data in g.nodes(data=True) if RULE in data}
    marked |= {b for _, b, data in g.edges(data=True) if RULE in data or SLOT in data}
    rules = {}
    for skill in filter(marked.__contains__, g):
        edges = list(g.in_edges(skill, data=True))
        texts = {str(data.get(RULE)) for *_, data in edges}
        texts |= {str(g.nodes[skill][RULE])} if RULE in g.nodes[skill] else set()
        by_slot = {f"#{data.get(SLOT)}": parent for parent, _, data in edges}
        try:
            gate, slots = _template(min(texts))
        except InputError:
            slots = ()
        if len(texts) > 1 or len(slots) != len(edges) or not slots or set(slots) != set(by_slot):
            raise InputError(
                f"Skill {plain(skill)!r} has a rule, but its edges were changed: it now has "
                f"{listing(a for a, *_ in edges) or 'none'}. A subgraph must hold all of a skill's "
                "ancestors, and a rule's edges cannot be reduced, reversed or added to. Write the "
                "rule anew with lg.hierarchy_from_rules."
            )
        rules[skill] = Rule(gate, tuple(by_slot[slot] for slot in slots))
    return rules


def refuse_rules(ruled: Iterable[Label], what: str, mend: str = "") -> None:
    """For a job that knows only plain prerequisites, and must not take a rule for them."""
    if names := listing(ruled, 4):
        raise InputError(
            f"{what} cannot follow alternative routes, which this hierarchy gives to {names}. "
            f"{mend or 'Use a hierarchy in which each skill needs all of its prerequisites.'}"
        )
