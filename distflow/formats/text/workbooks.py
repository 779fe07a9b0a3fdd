"""Excel workbooks: a sheet a table. Calamine reads the cells, and a scan of the XML finds what it passes over."""

import datetime
import posixpath
import re
import zipfile
import zlib
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any
from xml.parsers import expat

import numpy as np
import pyarrow as pa

from distflow.formats.hints import Hints
from distflow.formats.tables.headers import COLUMNS, candidates, key
from distflow.formats.tables.meanings import bears_on_answer, standard_table
from distflow.formats.tables.od_matrix import is_matrix
from distflow.formats.text.delimited import HEADER_WITHIN, Header, find_header, tidied
from distflow.model.errors import InputError
from distflow.model.model import TABLES
from distflow.model.notices import notify
from distflow.model.table import Table
from distflow.storage import limits

Cell = tuple[int, int]
"""Row and column, from 0."""

_SHEETS = {name: key(name) for name in TABLES} | {
    "edges": "edges edge links link arcs",
    "demands": "demands demand trips od odmatrix",
    "nodes": "nodes node",
    "supplies": "supplies supply",
}
_UNCALCULATED = "the formula has no saved value; open the workbook in a spreadsheet program and save it again"


@dataclass
class _Scan:
    """What a sheet holds besides values."""

    errors: dict[Cell, str] = field(default_factory=dict)
    unsaved: list[Cell] = field(default_factory=list)
    zeros: list[Cell] = field(default_factory=list)
    """Formulas whose saved value is 0, which is what XlsxWriter saves for all."""
    is_calculated: bool = False
    merged: list[tuple[Cell, Cell]] = field(default_factory=list)
    hidden: list[int] = field(default_factory=list)
    characters: int = 0
    """Of shared text, which is stored once and unpacked for each cell that has it."""
    height: int = 0
    width: int = 0


@dataclass(frozen=True)
class _Sheet:
    origin: str
    rows: list[list[str]]
    faults: dict[Cell, str]
    """Why a cell must not be read."""
    filled: set[Cell]
    """Cells that are merged with the one above. They repeat an id, but a number may or may not be shared."""
    hidden: list[int]
    decimal: str | None


def read_workbook(file: Path, hints: Hints, replaced: Collection[str] = ()) -> dict[str, Table]:
    """The tables of an instance, by their sheets' names or else by their headers."""
    with _opened(file, hints) as book:
        titles = {name: title for name in TABLES if (title := book.named(name)) is not None}
        for name in () if "rows" in titles else ("edges", "demands", "supplies"):
            if name == "demands" and "matrix" in titles and name not in titles:
                titles[name] = titles.pop("matrix")
            is_needed = name == "edges" or not ({"demands", "supplies"} & {*titles, *replaced})
            if name not in titles and is_needed and (title := book.fitting(name, titles.values())) is not None:
                titles[name] = title
        if unread := [title for title in book.shown if title not in titles.values()]:
            notify(f"{file}: not read, as no table has the name: {', '.join(map(repr, unread[:10]))}.")
        return {name: _table(name, book.sheet(title), hints) for name, title in titles.items() if name not in replaced}


def read_sheet(name: str, file: Path, hints: Hints) -> Table:
    """The one table `name`."""
    with _opened(file, hints) as book:
        title = book.named(name) or book.fitting(name, (), required=True)
        return _table(name, book.sheet(str(title)), hints)


class _Book:
    def __init__(self, archive: zipfile.ZipFile, file: Path, hints: Hints) -> None:
        self._archive, self._file, self._hints = archive, file, hints
        self._sheets: dict[str, _Sheet] = {}
        self._reader: Any = None
        size = sum(entry.file_size for entry in archive.infolist())
        limits.check(str(file), size, limits.WORKBOOK_BYTES, "unpacked bytes")
        if size > max(limits.GZIP_GRACE_BYTES, limits.GZIP_RATIO * file.stat().st_size):
            raise InputError(f"{file}: it unpacks to more than the limit of {limits.GZIP_RATIO} times its size")
        if "xl/workbook.xml" not in archive.namelist():
            raise InputError(f"{file}: this is no .xlsx workbook; save a workbook as .xlsx, and unpack an archive")
        if archive.testzip() is not None:  # This also holds each entry to the size that it states.
            raise zipfile.BadZipFile("a checksum is wrong")
        links = {link.get("Id"): link for link in self._elements("xl/_rels/workbook.xml.rels", "Relationship")}
        self._paths, self.shown = {}, []
        for sheet in self._elements("xl/workbook.xml", "sheet"):
            if links[sheet["id"]]["Type"].endswith("/worksheet"):
                self._paths[sheet["name"]] = posixpath.join("/xl", links[sheet["id"]]["Target"])[1:]
                self.shown += [sheet["name"]] * (sheet.get("state", "visible") == "visible")
        self._lengths = self._shared_lengths()
        settings = self._elements("xl/workbook.xml", "calcPr")
        self._awaits_calculation = any(one.get("fullCalcOnLoad") in ("1", "true") for one in settings)

    def named(self, name: str) -> str | None:
        for word in _SHEETS[name].split():
            titles = [title for title in self._paths if re.sub(r"[\W_]", "", title.casefold()) == word]
            if titles and self.sheet(titles[0]).rows:
                return titles[0]
        return None

    def fitting(self, name: str, taken: Collection[str], *, required: bool = False) -> str | None:
        """The one sheet on show that has the table's columns."""
        titles = [title for title in self.shown if title not in taken and self.sheet(title).rows]
        required = required or name == "edges"
        if len(titles) > 1 or not required:
            titles = [title for title in titles if _fits(name, self.sheet(title), self._hints)]
        if len(titles) > 1 or (required and not titles):
            found = ", ".join(map(repr, (titles or self.shown)[:10]))
            cause = f"{'each' if titles else 'none'} of the sheets {found} has the columns of the {name}"
            raise InputError(f"{self._file}: {cause}; give the right sheet the name {name!r}")
        return titles[0] if titles else None

    def sheet(self, title: str) -> _Sheet:
        if title not in self._sheets:
            origin = f"{self._file}, sheet {title!r}"
            scan = self._scan(self._paths[title])
            limits.check(origin, scan.height * scan.width, limits.SHEET_CELLS, "cells")
            limits.check(origin, scan.characters, limits.WORKBOOK_BYTES, "characters of text")
            if self._awaits_calculation and not scan.is_calculated:
                scan.unsaved += scan.zeros
            self._sheets[title] = _sheet(origin, self._values(title) if scan.height else [], scan, self._hints)
        return self._sheets[title]

    def _values(self, title: str) -> list[list[Any]]:
        from python_calamine import CalamineError, CalamineWorkbook

        try:
            if self._reader is None:
                with self._file.open("rb") as handle:
                    self._reader = CalamineWorkbook.from_filelike(handle)
            sheet = self._reader.get_sheet_by_name(title, load_merged_cells=False)
            return list(sheet.to_python(skip_empty_area=False))
        except CalamineError as error:
            raise ValueError(str(error)) from None

    def _parse(self, path: str, start: Callable[[str, dict[str, str]], None], **handlers: Any) -> None:
        def refuse_entities(*_: object) -> None:
            raise ValueError("it declares XML entities")

        parser = expat.ParserCreate()
        parser.buffer_text, parser.StartElementHandler, parser.EntityDeclHandler = True, start, refuse_entities
        for name, handler in handlers.items():
            setattr(parser, name, handler)
        with self._archive.open(path) as stream:
            parser.ParseFile(stream)

    def _elements(self, path: str, wanted: str) -> list[dict[str, str]]:
        found = []

        def start(tag: str, attributes: dict[str, str]) -> None:
            if _local(tag) == wanted:
                found.append({_local(name): value for name, value in attributes.items()})

        self._parse(path, start)
        return found

    def _shared_lengths(self) -> list[int]:
        lengths = [0]

        def start(tag: str, attributes: dict[str, str]) -> None:
            limits.check(str(self._file), int(attributes.get("uniqueCount", 0)), limits.SHEET_CELLS, "texts")
            lengths.extend([0] * (_local(tag) == "si"))

        def text(piece: str) -> None:
            lengths[-1] += len(piece)

        for path in self._archive.namelist():
            if path.lower() == "xl/sharedstrings.xml":
                self._parse(path, start, CharacterDataHandler=text)
        return lengths[1:]

    def _scan(self, path: str) -> _Scan:
        scanner = _Scanner(self._lengths)
        self._parse(path, scanner.start, EndElementHandler=scanner.end, CharacterDataHandler=scanner.text)
        return scanner.scan


class _Scanner:
    def __init__(self, lengths: list[int]) -> None:
        self.scan, self._lengths = _Scan(), lengths
        self._row = self._column = -1
        self._kind, self._value, self._inside = "", "", ""
        self._is_formula = self._has_value = False

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        self._inside = tag = _local(tag)
        if tag == "c":
            at = attributes.get("r")
            self._row, self._column = _cell(at) if at else (self._row, self._column + 1)
            self._kind, self._value, self._is_formula, self._has_value = attributes.get("t", ""), "", False, False
        elif tag in ("v", "is"):
            self._has_value = True
        elif tag == "f":
            self._is_formula = True
        elif tag == "row":
            self._row, self._column = int(attributes.get("r", self._row + 2)) - 1, -1
            self.scan.hidden += [self._row] * (attributes.get("hidden") in ("1", "true"))
        elif tag == "mergeCell":
            first, _, last = attributes["ref"].partition(":")
            self.scan.merged.append((_cell(first), _cell(last or first)))

    def text(self, text: str) -> None:
        if self._inside == "v":
            self._value += text

    def end(self, tag: str) -> None:
        self._inside = ""
        if _local(tag) != "c" or not (self._has_value or self._is_formula):
            return
        scan, cell = self.scan, (self._row, self._column)
        scan.height, scan.width = max(scan.height, cell[0] + 1), max(scan.width, cell[1] + 1)
        if self._kind == "s" and self._value:
            scan.characters += self._lengths[int(self._value)]
        elif self._kind == "e" and self._value:
            scan.errors[cell] = self._value
        elif self._is_formula and not (self._value or (self._has_value and self._kind in ("str", "inlineStr"))):
            scan.unsaved.append(cell)
        elif self._is_formula and self._value == "0":
            scan.zeros.append(cell)
        elif self._is_formula:
            scan.is_calculated = True


@contextmanager
def _opened(file: Path, hints: Hints) -> Iterator[_Book]:
    try:
        with file.open("rb") as handle:
            if handle.read(4) == b"\xd0\xcf\x11\xe0":
                raise InputError(f"{file}: this is an old or encrypted workbook; save it as .xlsx, without a password")
            with zipfile.ZipFile(handle) as archive:
                yield _Book(archive, file, hints)
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, expat.ExpatError, EOFError, LookupError, RuntimeError, ValueError) as error:
        raise InputError(f"{file}: not a readable workbook: {error}") from None
    except OSError as error:
        raise InputError(f"{file}: {error.strerror or error}") from None


def _local(tag: str) -> str:
    return tag.rpartition(":")[2]


def _cell(reference: str) -> Cell:
    letters, column = reference.rstrip("0123456789"), 0
    for letter in letters.upper():
        column = 26 * column + ord(letter) - 64
    return int(reference[len(letters) :]) - 1, column - 1


def _sheet(origin: str, values: list[list[Any]], scan: _Scan, hints: Hints) -> _Sheet:
    """Numbers become text, so that a sheet is read just as the CSV saved from it would be."""
    doubtful = re.compile(r"[^a-zA-Z]*\d[.,]\d[^a-zA-Z]*").fullmatch
    has_marks = any(type(value) is str and doubtful(value) for row in values for value in row)
    decimal = hints.decimal if has_marks else "point"
    faults = dict.fromkeys(scan.unsaved, _UNCALCULATED)
    faults |= {cell: f"the cell holds the error {error}" for cell, error in scan.errors.items()}
    rows = [[""] * scan.width for _ in range(scan.height)]
    for at, (row, cells) in enumerate(zip(rows, values, strict=False)):
        for column, value in enumerate(cells[: scan.width]):
            if type(value) is float:
                text = str(int(value)) if value.is_integer() and abs(value) < 2**53 else repr(value)
                row[column] = text.replace(".", ",") if decimal == "comma" else text
            else:
                row[column] = str(value).strip()
                if isinstance(value, datetime.date | datetime.time | datetime.timedelta):
                    faults[at, column] = f"{value} is a date or a time; format the cell as a number or as text"
    for (at, column), text in (dict.fromkeys(scan.unsaved, "#N/A") | scan.errors).items():
        rows[at][column] = text

    filled, area = set(), 0
    for (top, left), (bottom, right) in scan.merged:
        heights, widths = range(top, min(bottom + 1, scan.height)), range(left, min(right + 1, scan.width))
        limits.check(origin, area := area + len(heights) * len(widths), limits.SHEET_CELLS, "merged cells")
        for at, column in ((at, column) for at in heights for column in widths if rows[top][left]):
            if column == left and at > top:
                rows[at][column] = rows[top][left]
                filled.add((at, column))
            if (at, column) != (top, left):
                faults[at, column] = "the cell is merged with another; unmerge them, and give each its value"
    return _Sheet(origin, rows if any(map(any, rows)) else [], faults, filled, scan.hidden, decimal)


def _header(name: str, sheet: _Sheet, hints: Hints) -> Header:
    rows = [Header("\t", row, at + 1) for at, row in enumerate(sheet.rows[:HEADER_WITHIN]) if any(row)]
    header = find_header(name, {"\t": rows}, hints)
    if not header.cells:
        raise InputError(f"{sheet.origin}: there is no header in the first {HEADER_WITHIN} rows")
    return header


def _below(header: Header, sheet: _Sheet) -> Table:
    # A header or a note may be merged over several rows, which then hold nothing of their own.
    kept = [
        at
        for at in range(header.line, len(sheet.rows))
        if not sheet.filled
        or any(cell and (at, column) not in sheet.filled for column, cell in enumerate(sheet.rows[at]))
    ]
    columns = [
        pa.chunked_array([[sheet.rows[at][column] for at in kept]], pa.string()) for column in range(len(header.cells))
    ]
    return tidied(header.cells, columns, np.array(kept, np.int64) + 1, sheet.origin)


def _fits(name: str, sheet: _Sheet, hints: Hints) -> bool:
    if not any(map(any, sheet.rows[:HEADER_WITHIN])):
        return False
    header = _header(name, sheet, hints)
    found = candidates(name, header.cells, hints)
    if all(column in found for column, spec in COLUMNS[name].items() if spec.required):
        return bool(found)
    return name == "demands" and is_matrix(_below(header, sheet), hints)


def _table(name: str, sheet: _Sheet, hints: Hints) -> Table:
    header = _header(name, sheet, hints)
    table = _below(header, sheet)
    assert table.lines is not None
    kinds = dict.fromkeys((at for at, cell in enumerate(header.cells) if bears_on_answer(name, cell)), "number")
    kinds |= {at[0]: COLUMNS[name][column].kind for column, at in candidates(name, header.cells, hints).items()}
    if name == "demands" and is_matrix(table, hints):
        kinds = dict.fromkeys(range(len(header.cells)), "number")
    row_of = {int(line) - 1: row for row, line in enumerate(table.lines)}
    for (at, column), cause in sorted(sheet.faults.items()):
        if at in row_of and column in kinds and not (kinds[column] == "id" and (at, column) in sheet.filled):
            table.fail(row_of[at], header.cells[column], cause)
    for column in sorted({column for (at, column), cause in sheet.faults.items() if cause == _UNCALCULATED}):
        notify(f"{sheet.origin}, column {header.cells[column]!r}: formulas without a saved value are read as #N/A.")
    if hidden := sum(at in row_of for at in sheet.hidden):
        notify(f"{sheet.origin}: hidden rows are read like the others ({hidden:,} of {len(table):,}).")
    return standard_table(name, table, replace(hints, decimal=sheet.decimal), point_is_usual=True)
