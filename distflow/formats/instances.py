"""Finds an instance's tables in a folder or a file, and tells each file's format."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache
from os import PathLike
from pathlib import Path

import numpy as np
import pyarrow as pa

from distflow.formats import layout
from distflow.formats.hints import Hints
from distflow.formats.networks import dimacs, repetita, sndlib, tntp
from distflow.formats.omx import check_numbering, read_omx
from distflow.formats.tables.dialects import dialect_of
from distflow.formats.tables.headers import check_hints, check_hints_used, meaning_of, standardize
from distflow.formats.tables.interpret import as_stored, resolved, standard_table
from distflow.formats.tables.references import spelled_as_on_edges
from distflow.formats.text.decoding import read_text
from distflow.formats.text.delimited import parse_delimited
from distflow.formats.text.parts import read_text_parts
from distflow.formats.text.workbooks import read_sheet, read_workbook, unread_sheets
from distflow.formats.unread import account_for, check_unread, is_ignored, read_settings
from distflow.model.errors import InputError
from distflow.model.flows.network import repeats
from distflow.model.ids import Ids
from distflow.model.model import TABLES, Model
from distflow.model.notices import apart, assume, fault, notify, pass_over
from distflow.model.table import Table
from distflow.storage import limits
from distflow.storage.parquet import check_lacking, parts
from distflow.storage.parts import refuse_logged
from distflow.storage.stored import read_stored, stored_account, stored_format
from distflow.storage.uri import Uri

Location = str | PathLike[str]

_SUFFIXES = {".tntp": "tntp", ".min": "dimacs", ".max": "dimacs", ".dimacs": "dimacs"}
_SUFFIXES |= {".graphml": "graphml", ".gml": "gml", ".json": "json"}
_OPENINGS = {
    "graphml": re.compile(r"\A\s*<(\?xml|graphml)"),
    "json": re.compile(r'\A\s*\{\s*"'),
    "tntp": re.compile(r"^[ \t]*<(NUMBER OF \w+|END OF METADATA)>", re.MULTILINE | re.IGNORECASE),
    "dimacs": re.compile(r"^[ \t]*p[ \t]+[a-z]+[ \t]+\d+[ \t]+\d+[ \t]*$", re.MULTILINE),
    "repetita": repetita.OPENING,
    "gml": re.compile(r"^[ \t]*graph\s*\[", re.MULTILINE),
}
_GRAPHS = ("graphml", "gml", "json")


@dataclass
class _Found:
    tables: dict[str, Table] = field(default_factory=dict)
    problem: str | None = None
    """The one that the input names."""
    settled: bool = False
    """Whether distflow stored these tables, or their format leaves no doubt about their ids."""
    takes_model: bool = False
    is_workbook: bool = False


def read_model(
    path: Location, demands: Location | None = None, nodes: Location | None = None, hints: Hints | None = None
) -> Model:
    """`demands` replaces the instance's own, and `nodes` adds to its own."""
    hints = hints or Hints()
    check_hints(hints)
    origin, path = str(path), _existing(path)
    if path.is_dir() and (network := layout.tntp_network(_names(path))):
        path /= network
    given = {name: _existing(file) for name, file in (("demands", demands), ("nodes", nodes)) if file is not None}
    own_files = _table_files(path, hints) if path.is_dir() else {}
    files = dict(given)
    for name, file in (own_files or _companions(path)).items():
        if hints.ignores(name) or hints.ignores(file.name) or not files.setdefault(name, file).samefile(file):
            pass_over(str(file))
        elif not own_files and name not in given:
            notify(f"Reading the {name} from {file}.")

    @cache
    def read(name: str) -> _Found:
        if name == "demands" and files[name].suffix.lower() == ".omx":
            classes = read("vehicle_classes").tables.values() if "vehicle_classes" in files else ()
            names = [str(each) for table in classes for each in table.ids("vehicle_class").unique().to_pylist()]
            return _Found({name: read_omx(files[name], hints, names)})
        return _read_table(name, files[name], hints)

    own = _Found()
    with apart():
        own = own if own_files else _read_network(path, hints, list(files), lambda name: read(name).tables[name])
    tables = {name: table for name, table in own.tables.items() if name == "edges" or not hints.ignores(name)}
    problem, settled = own.problem, set(tables if own.settled else ())
    for name in sorted(files, key=TABLES.index):
        with apart():
            table = read(name).tables[name]
            if name == "nodes" and name in tables:
                table = _joined(tables[name], spelled_as_on_edges(table, tables["edges"]))
            tables[name], problem = table, problem or read(name).problem
            settled = settled | {name} if read(name).settled else settled - {name}
    with apart():
        check_hints_used(tables, hints)
    if hints.model is not None and not own.takes_model:
        fault(str(path), "--model is for SNDlib's networks, and this is none")
    if "edges" not in tables or not len(tables["edges"]):
        return Model(resolved(tables, hints, settled), origin, problem)

    if "demands" in tables and files.get("demands", path).suffix.lower() == ".omx":
        check_numbering(tables["demands"], tables["edges"], tables.get("nodes"))
    folder = path if own_files else path.parent
    has_settings = "edges" not in settled and dialect_of(tables["edges"]) is not None
    settings = read_settings(folder, layout.settings_files(_names(folder)) if has_settings else [], hints)
    tables = resolved(
        {name: replace(table, decimal=hints.decimal) for name, table in tables.items()}, hints, settled, settings
    )
    if own_files or (has_settings and layout.has_companions(path.name)):
        for file in (folder / name for name in layout.side_tables(_names(folder))):
            with apart():
                if file.is_file() and not any(file.samefile(other) for other in (path, *files.values())):
                    account_for(file, tables, hints, given, refuses=bool(own_files) and "edges" not in settled)
    elif own.is_workbook:
        for title, sheet in unread_sheets(path, hints, tables.values()):
            check_unread(sheet, title, tables, given)
    return Model({name: tables[name] for name in TABLES if name in tables}, origin, problem)


def _existing(location: Location) -> Path:
    path = Path(location)
    try:
        path.stat()
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(f"{path}: no such file or folder") from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    return path


def _names(folder: Path) -> list[str]:
    try:
        return sorted(file.name for file in folder.iterdir())
    except OSError as error:
        raise InputError(f"{folder}: {error.strerror}") from None


def _table_files(folder: Path, hints: Hints) -> dict[str, Path]:
    """Empty if the folder is itself one table in parts."""
    names, files = _names(folder), {}
    for table, ranks in layout.table_entries(names).items():
        ranks = [[name for name in rank if _may_be_table(folder / name)] for rank in ranks]
        best = next(filter(None, ranks), [])
        best = [name for name in best if not hints.ignores(name)] or best[:1]
        if len(best) > 1:
            raise InputError(f"{folder}: both {best[0]} and {best[1]} are there; keep one, or give --ignore {best[1]}")
        for name in best:
            files[table] = folder / name
            for other in (other for rank in ranks for other in rank if other != name):
                assume(f"{folder}: {name} is read, and not {other}.")
                pass_over(str(folder / other))
    for table, name in layout.unreadable_tables(names) if files else ():
        if table not in files and not is_ignored(name, hints):
            fault(str(folder / name), f"a table must be CSV, Parquet or .xlsx. Save it so, or give --ignore {name}")
        pass_over(str(folder / name))
    if not files and not layout.is_one_table(folder.name, names):
        refuse_logged(Uri.of(folder), names)
        seen = ", ".join([name for name in names if not name.startswith(".")][:8])
        advice = f"; found {seen}. To read other files, give the network's file and --demands" if seen else ""
        raise InputError(f"{folder}: the table 'edges' is missing: expected edges.csv or edges.parquet{advice}")
    return files


def _may_be_table(entry: Path) -> bool:
    """Without a suffix, only a folder of parts is one, and not a folder of maps, or of a CSV for each scenario."""
    if entry.suffix:
        return True
    names = _names(entry) if entry.is_dir() else []
    is_marked = any(name in ("_SUCCESS", "_delta_log", "metadata") for name in names)
    return is_marked or layout.are_parts(names) or any(layout.PARQUET.fullmatch(file.name) for file in entry.rglob("*"))


def _companions(file: Path) -> dict[str, Path]:
    if file.is_dir() or not layout.has_companions(file.name):
        return {}
    found = layout.companions(file.name, _names(file.parent))
    return {table: file.parent / name for table, name in found.items() if table in TABLES}


def _container(path: Path) -> str:
    """What is not one file of text goes by its name, or else by its first bytes."""
    if path.suffix.lower() == ".omx":
        raise InputError(f"{path}: OMX holds only demands; name the network, and give this file as --demands")
    if path.is_dir():
        names = [part.name for part in parts(path)]
        if len(names) > 1 and not path.suffix and not all(name.startswith(("part", "data")) for name in names):
            assume(f"{path}: its {len(names):,} files, from {names[0]} to {names[-1]}, are read as one table.")
        return "text parts" if all(map(layout.TEXT.fullmatch, names)) else "parquet"
    if layout.PARQUET.fullmatch(path.name):
        return "parquet"
    if layout.WORKBOOK.fullmatch(path.name):
        return "workbook"
    if path.is_file() and not layout.TEXT.fullmatch(path.name):
        try:
            with path.open("rb") as handle:
                return {b"PAR1": "parquet", b"PK\x03\x04": "workbook"}.get(handle.read(4), "text")
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}") from None
    return "text"


def _open(file: Path, hints: Hints) -> tuple[str, str]:
    """A text file's format and its text. The name decides where it can, and otherwise the opening."""
    suffix = Path(file.name.lower().removesuffix(".gz")).suffix
    kind = _SUFFIXES.get(suffix)
    text = read_text(file, hints, limits.GRAPH_BYTES if kind in _GRAPHS else None)
    if kind is None and suffix not in (".csv", ".tsv"):
        start = text[:20_000]
        kinds = (kind for kind, opening in _OPENINGS.items() if opening.search(start))
        kind = "sndlib" if sndlib.is_sndlib(start) else next(kinds, None)
    return kind or "delimited", text


def _read_network(file: Path, hints: Hints, given: list[str], read: Callable[[str], Table]) -> _Found:
    """The tables in one file. Those `given` come from other files, through `read`."""
    container = _container(file)
    if container == "workbook":
        return _Found(read_workbook(file, hints, given), is_workbook=True)
    if container != "text":
        return _read_table("edges", file, hints)
    kind, text = _open(file, hints)
    if kind == "tntp":
        return _Found(tntp.parse_network(text, file, hints), settled=True)
    if kind == "dimacs":
        return _Found(*dimacs.parse_dimacs(text, file), settled=True)
    if kind == "sndlib":
        return _Found(sndlib.parse_sndlib(text, file, hints, "demands" not in given), settled=True, takes_model=True)
    if kind == "repetita":
        return _Found(repetita.parse_repetita_graph(text, file, hints), settled=True)
    if kind in _GRAPHS:
        from distflow.formats.networks.graph_files import parse_graph  # NetworkX is slow to import.

        return _Found(parse_graph(kind, text, file, hints, {name: read(name) for name in given}), settled=True)
    return _Found({"edges": parse_delimited("edges", text, file, hints)})


def read_table(name: str, file: Path, hints: Hints) -> Table:
    """One that is no part of an instance."""
    return _read_table(name, _existing(file), hints).tables[name]


def _read_table(name: str, file: Path, hints: Hints) -> _Found:
    container = _container(file)
    if container == "parquet":
        data, problem = read_stored(file)
        table = Table(data, str(file))
        if (version := stored_format(data)) is not None:
            stored_account(data)
            return _Found({name: standardize(name, as_stored(name, table, version), hints, guess=False)}, problem, True)
        check_lacking(data, [one for one in data.column_names if meaning_of(name, one) and not hints.ignores(one)])
        return _Found({name: standard_table(name, table, hints)})
    if container != "text":
        return _Found({name: (read_sheet if container == "workbook" else read_text_parts)(name, file, hints)})
    kind, text = _open(file, hints)
    if kind == "tntp" and name == "demands":
        return _Found({name: tntp.parse_trips(text, file, hints)}, settled=True)
    if kind == "sndlib" and name == "demands":
        return _Found({name: sndlib.parse_sndlib_demands(text, file, hints)}, settled=True)
    if kind == "repetita" and name == "demands":
        return _Found({name: repetita.parse_repetita_demands(text, file, hints)}, settled=True)
    if name == "nodes" and (kind == "tntp" or file.name.lower().removesuffix(".gz").endswith("_node.txt")):
        return _Found({name: tntp.parse_nodes(text, file)})
    if kind != "delimited":
        raise InputError(f"{file}: the {name} must be a table in CSV, TSV, Parquet or Excel, not {kind.upper()}")
    return _Found({name: parse_delimited(name, text, file, hints)})


def _joined(own: Table, added: Table) -> Table:
    """The nodes of both tables. A file of coordinates must not make a network's zones passable."""
    columns = [table.ids("node") for table in (own, added)]
    ids = Ids.of(*columns)
    added.refuse(repeats(ids.find(columns[1])), "node", "node {} is listed twice")
    joined = {"node": ids.values}
    marks: dict[str, dict[bytes, bytes] | None] = {}
    for table, column in zip((own, added), columns, strict=True):
        rows = Ids.of(column).find(pa.chunked_array([ids.values]))
        data = Table(table.data.drop_columns("node"), table.origin).taking(rows).data
        marks |= {one.name: one.metadata for one in data.schema}
        joined |= dict(zip(data.column_names, data.columns, strict=True))
    if "through" in own and "through" in added:
        through = np.ones(len(ids), np.bool_)
        for table, column in zip((own, added), columns, strict=True):
            stated = table.flags("through", True) == table.flags("through", False)
            through[ids.find(column)[stated]] = table.flags("through", True)[stated]
        joined["through"] = pa.array(through)
    schema = pa.schema([pa.field(name, cells.type, metadata=marks.get(name)) for name, cells in joined.items()])
    return replace(
        added,
        data=pa.table(joined, schema),
        lines=None,
        files=None,
        labels={**own.labels, **added.labels},
        roles={**own.roles, **added.roles},
    )
