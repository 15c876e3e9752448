"""What a workbook's markup says of a sheet beyond its values, which python-calamine reads."""

import posixpath
import re
import zipfile
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from defusedxml import ElementTree

from lcbn_graph.errors import LimitError
from lcbn_graph.io.formats.collecting import check_size
from lcbn_graph.limits import MAX_SHEET_CELLS

Place = tuple[int, int]
"""A row and a column, from 0."""

_CELL = rb"<(?:\w+:)?c\b"
_REFERENCE = rb"""\br=["']([A-Z]+)([0-9]+)["']"""
_FILLED = re.compile(_CELL + rb"[^>]*?" + _REFERENCE + rb"[^>]*(?<!/)>(?!</)")
_FORMULA = re.compile(_CELL + rb"([^>]*)(?<!/)>\s*<(?:\w+:)?f\b(.*?)</(?:\w+:)?c>", re.DOTALL)
_ERROR = re.compile(
    _CELL + rb"""(?=[^>]*\bt=["']e["'])[^>]*?""" + _REFERENCE + rb"[^>]*(?<!/)>.*?v>(#[^<]*)<",
    re.DOTALL,
)
_RESULT = re.compile(rb"<(?:\w+:)?v>([^<]+)<")
_DIGITS = re.compile(r"(0+)(?:\.(0+))?")
"""Number formats that pad with zeros, as labels have them."""


@dataclass(eq=False)
class Markup:
    """Places in one sheet."""

    has_values: bool = False
    uncalculated: list[Place] = field(default_factory=list)
    errors: dict[Place, str] = field(default_factory=dict)
    """Results such as #DIV/0!, which python-calamine reads as blanks."""
    digits: dict[tuple[int, int], list[Place]] = field(default_factory=lambda: defaultdict(list))
    """Cells by the fewest digits that they show before and after the decimal point."""
    merged: list[tuple[Place, Place]] = field(default_factory=list)
    """Of an ods file, for which python-calamine has none."""


def cell_name(place: Place) -> str:
    """A place as a spreadsheet names it: B4."""
    letters = ""
    k = place[1] + 1
    while k:
        k, last = divmod(k - 1, 26)
        letters = chr(ord("A") + last) + letters
    return f"{letters}{place[0] + 1}"


def _place(letters: bytes, row: bytes) -> Place:
    column = sum((letter - ord("A") + 1) * 26**i for i, letter in enumerate(letters[::-1]))
    return int(row) - 1, column - 1


def _check_corner(name: str, corner: Place) -> None:
    place = f"{name}, with values as far as {cell_name(corner)},"
    check_size(place, corner[0] + 1, corner[1] + 1, MAX_SHEET_CELLS)


def _attribute(element: Any, name: str, default: str = "") -> str:
    return next((v for k, v in element.items() if k.rpartition("}")[2] == name), default)


class XlsxMarkup:
    """The parts of an xlsx file."""

    def __init__(self, archive: zipfile.ZipFile, name: str) -> None:
        self._archive = archive
        self._name = name
        book = self._tree("xl/workbook.xml")
        targets = {
            link.get("Id"): posixpath.normpath(posixpath.join("/xl", link.get("Target")))[1:]
            for link in self._tree("xl/_rels/workbook.xml.rels")
        }
        self._parts = {
            s.get("name"): targets[_attribute(s, "id")] for s in book.iterfind(".//{*}sheet")
        }
        self._recalculates = any(
            c.get("fullCalcOnLoad") in ("1", "true") for c in book.iterfind("{*}calcPr")
        )

    def _tree(self, part: str) -> Any:
        return ElementTree.fromstring(self._archive.read(part))

    def _blocks(self, title: str) -> Iterator[bytes]:
        """A sheet's markup, some whole rows at a time."""
        with self._archive.open(self._parts[title]) as stream:
            rest = b""
            while block := stream.read(2**22):
                rows, end, rest = (rest + block).rpartition(b"row>")
                yield rows + end
            yield rest

    def _padded_styles(self) -> dict[bytes, tuple[int, int]]:
        if "xl/styles.xml" not in self._archive.namelist():
            return {}
        styles = self._tree("xl/styles.xml")
        formats = {"2": "0.00"} | {
            number_format.get("numFmtId"): number_format.get("formatCode", "")
            for number_format in styles.iterfind("{*}numFmts/{*}numFmt")
        }
        return {
            str(s).encode(): (len(match[1]), len(match[2] or ""))
            for s, style in enumerate(styles.iterfind("{*}cellXfs/{*}xf"))
            if (match := _DIGITS.fullmatch(formats.get(style.get("numFmtId"), "")))
        }

    def has_values(self, title: str) -> bool:
        """Whether any cell of a sheet holds something."""
        return any(re.search(rb"<(\w+:)?(v|is|f)[ >]", block) for block in self._blocks(title))

    def _check_extent(self, title: str) -> None:
        count = 0
        for block in self._blocks(title):
            if (count := count + block.count(b"/c>") + block.count(b":c>")) > MAX_SHEET_CELLS:
                raise LimitError(
                    f"{self._name} has more than {MAX_SHEET_CELLS:,} cells in the sheet {title!r}, "
                    "which is the limit. Save it as CSV."
                )
        corner = 0, 0
        for block in self._blocks(title):
            if places := _FILLED.findall(block):
                letters, rows = (max(set(side), key=_by_size) for side in zip(*places, strict=True))
                row, column = _place(letters, rows)
                _check_corner(self._name, corner := (max(corner[0], row), max(corner[1], column)))

    def read(self, title: str) -> Markup:
        """Check a sheet's size, and find its formulas without results and its padded numbers."""
        self._check_extent(title)
        found = Markup()
        styles = self._padded_styles()
        zeros = []
        calculated = False
        styled = re.compile(
            _CELL + rb"""(?=[^>]*\bs=["'](%b)["'])[^>]*?""" % b"|".join(styles) + _REFERENCE
        )
        for block in self._blocks(title):
            for style, letters, row in styled.findall(block) if styles else ():
                found.digits[styles[style]].append(_place(letters, row))
            for letters, row, text in _ERROR.findall(block) if b"v>#" in block else ():
                found.errors[_place(letters, row)] = text.decode()
            formulas = _FORMULA.findall(block) if b"f>" in block or b"<f " in block else ()
            for attributes, content in formulas:
                result = _RESULT.search(content)
                at = re.search(_REFERENCE, attributes)
                if at and result and result[1] == b"0":
                    zeros.append(_place(*at.groups()))
                elif result or b'"str"' in attributes:
                    calculated = True
                elif at:
                    found.uncalculated.append(_place(*at.groups()))
        if self._recalculates and not calculated:
            found.uncalculated += zeros  # Programs that cannot calculate write 0 for every result.
        return found


def _by_size(text: bytes) -> tuple[int, bytes]:
    return len(text), text


class OdsMarkup:
    """The sheets of an ods file. They share one part, and python-calamine reads them all."""

    def __init__(self, archive: zipfile.ZipFile, name: str) -> None:
        self._name = name
        self._sheets = dict[str, Markup]()
        found = Markup()
        row = 0
        for _, element in ElementTree.iterparse(archive.open("content.xml")):
            if element.tag.endswith("}table-row"):
                repeats = int(_attribute(element, "number-rows-repeated", "1"))
                self._add_row(found, element, range(row, row := row + repeats))
                element.clear()
            elif element.tag.endswith("}table"):
                self._sheets[_attribute(element, "name")] = found
                found = Markup()
                row = 0

    def _add_row(self, found: Markup, cells: Any, rows: range) -> None:
        column = 0
        for cell in cells:
            given = {key.rpartition("}")[2]: value for key, value in cell.items()}
            columns = range(column, column := column + int(given.get("number-columns-repeated", 1)))
            if "value-type" not in given and "formula" not in given:
                continue
            found.has_values = True
            first = (rows[0], columns[0])
            _check_corner(self._name, (rows[-1], columns[-1]))
            if "value-type" not in given:
                found.uncalculated.append(first)
            down, across = (int(given.get(f"number-{s}-spanned", 1)) for s in ("rows", "columns"))
            if down * across > 1:
                found.merged.append((first, (first[0] + down - 1, first[1] + across - 1)))
            shown = re.fullmatch(r"([0-9]+)(?:[.,]([0-9]+))?", "".join(cell.itertext()).strip())
            if shown and given.get("value-type") == "float" and shown[0] != given.get("value"):
                padding = len(shown[1]), len(shown[2] or "")
                found.digits[padding] += [(i, k) for i in rows for k in columns]

    def has_values(self, title: str) -> bool:
        """Whether any cell of a sheet holds something."""
        return self._sheets[title].has_values

    def read(self, title: str) -> Markup:
        """What is known of a sheet."""
        return self._sheets[title]
