"""The one rule for labels that are too long for their place, in pictures and in pages."""

from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable
from itertools import accumulate
from unicodedata import category, east_asian_width


def places(character: str) -> int:
    """A wide character, as of Chinese or Japanese, takes the place of two narrow ones."""
    return 2 if east_asian_width(character) in "WF" else 1


def text_width(text: str) -> int:
    """How many narrow characters the longest line of a text is as wide as."""
    return max(sum(map(places, line)) for line in text.split("\n"))


def _one_line(label: Hashable) -> str:
    """Without the characters that an SVG file cannot hold."""
    text = "".join(" " if category(c) in ("Cc", "Cs", "Cn") else c for c in str(label))
    return " ".join(text.split())


def _start(text: str, room: int) -> str:
    return text[: bisect_right(list(accumulate(map(places, text))), room)]


def _ends(text: str, room: int) -> str:
    if text_width(text) <= room:
        return text
    end = _start(text[::-1], (room - 1) // 2)[::-1]
    return f"{_start(text, room // 2).rstrip()}…{end.lstrip()}"


def _shared_start(text: str, rival: str) -> int:
    parted = (k for k, (a, b) in enumerate(zip(text, rival, strict=False)) if a != b)
    return next(parted, min(len(text), len(rival)))


def _difference(text: str, rivals: Iterable[str], room: int) -> str:
    """The start of a text, and the words in which it parts from the rival most like it."""
    parting = max(_shared_start(text, rival) for rival in rivals)
    earliest = max(parting - room // 5, 0)
    word = max(text.rfind(gap, earliest, parting) + 1 for gap in " _-") or earliest
    start = _start(text, room // 3).rstrip()
    piece = _start(text[word:], room - text_width(start) - 2)
    return f"{start}…{piece.rstrip()}{'…' if piece != text[word:] else ''}"


def short_labels(labels: Iterable[Hashable], room: int) -> list[str]:
    """Each label in the `room` of so many narrow characters, and no two alike that differ.

    A long label loses its middle. If that is where it differs from another, it shows the
    difference instead of its end. Any that are still alike stay whole.
    """
    texts = list(map(_one_line, labels))
    short = {text: _ends(text, room) for text in texts}
    alike = defaultdict(set)
    for text, label in short.items():
        alike[label].add(text)
    for group in alike.values():
        for text in group:
            if len(group) > 1 and short[text] != text:
                short[text] = _difference(text, group - {text}, room)
    uses = Counter(short.values())
    return [short[text] if uses[short[text]] == 1 else text for text in texts]
