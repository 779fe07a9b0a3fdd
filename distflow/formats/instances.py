"""Finds an instance's tables in a folder or a file, and tells each file's format."""

import re
from dataclasses import replace
from os import PathLike
from pathlib import Path

import numpy as np
import pyarrow as pa

from distflow.formats import dimacs, limits, tntp
from distflow.formats.delimited import parse_delimited
from distflow.formats.frames import typed_table
from distflow.formats.headers import check_hints, check_hints_used
from distflow.formats.hints import Hints, notify
from distflow.formats.stored import read_stored
from distflow.formats.text import read_text
from distflow.model.errors import InputError
from distflow.model.ids import Ids
from distflow.model.model import TABLES, Model
from distflow.model.network import repeats
from distflow.model.table import Table

Location = str | PathLike[str]

_PARQUET = (".parquet", ".pq")
_TABLE_FILE = re.compile(r"(\w+)\.(parquet|pq|(csv|tsv|txt)(\.gz)?)", re.IGNORECASE)
_SUFFIXES = {".tntp": "tntp", ".min": "dimacs", ".max": "dimacs", ".dimacs": "dimacs"}
_SUFFIXES |= {".graphml": "graphml", ".gml": "gml", ".json": "json"}
_OPENINGS = {
    "graphml": re.compile(r"\A\s*<(\?xml|graphml)"),
    "json": re.compile(r'\A\s*\{\s*"'),
    "tntp": re.compile(r"^[ \t]*<(NUMBER OF \w+|END OF METADATA)>", re.MULTILINE | re.IGNORECASE),
    "dimacs": re.compile(r"^[ \t]*p[ \t]+[a-z]+[ \t]+\d+[ \t]+\d+[ \t]*$", re.MULTILINE),
    "gml": re.compile(r"^[ \t]*graph\s*\[", re.MULTILINE),
}
_GRAPHS = ("graphml", "gml", "json")


def read_model(
    path: Location, demands: Location | None = None, nodes: Location | None = None, hints: Hints | None = None
) -> Model:
    """`demands` replaces the instance's own, and `nodes` adds to its own."""
    hints = hints or Hints()
    check_hints(hints)
    origin, path = str(path), _existing(path)
    files = {name: _existing(file) for name, file in (("demands", demands), ("nodes", nodes)) if file is not None}
    tables: dict[str, Table] = {}
    problem = None
    if path.is_dir() and (found := _table_files(path)):
        files = found | files
    elif path.is_dir() and path.suffix.lower() not in _PARQUET:
        raise InputError(f"{path}: the table 'edges' is missing: expected edges.csv or edges.parquet{_seen(path)}")
    else:
        tables, problem, companions = _read_network(path, hints)
        for name, file in companions.items():
            if files.setdefault(name, file) is file:
                notify(f"Reading the {name} from {file}.")
    for name, file in files.items():
        table, stored = _read_table(name, file, hints)
        tables[name] = _joined(tables[name], table) if name == "nodes" and name in tables else table
        problem = problem or stored
    check_hints_used(tables, hints)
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


def _listing(folder: Path) -> list[Path]:
    try:
        return sorted(folder.iterdir())
    except OSError as error:
        raise InputError(f"{folder}: {error.strerror}") from None


def _table_files(folder: Path) -> dict[str, Path]:
    files: dict[str, Path] = {}
    for file in _listing(folder):
        if (match := _TABLE_FILE.fullmatch(file.name)) and (name := match[1].lower()) in TABLES:
            if name in files:
                raise InputError(f"{folder}: both {files[name].name} and {file.name} are there; keep one")
            files[name] = file
    return files


def _seen(folder: Path) -> str:
    names = [file.name for file in _listing(folder) if not file.name.startswith(".")][:8]
    return f"; found {', '.join(names)}. To read other files, give the network's file and --demands" if names else ""


def _is_parquet(path: Path) -> bool:
    return path.suffix.lower() in _PARQUET or path.is_dir()


def _open(file: Path, hints: Hints) -> tuple[str, str]:
    """A text file's format and its text. The name decides where it can, and otherwise the opening."""
    suffix = Path(file.name.lower().removesuffix(".gz")).suffix
    kind = _SUFFIXES.get(suffix)
    text = read_text(file, hints, limits.GRAPH_BYTES if kind in _GRAPHS else None)
    if kind is None and suffix not in (".csv", ".tsv"):
        kind = next((kind for kind, opening in _OPENINGS.items() if opening.search(text[:20_000])), None)
    return kind or "delimited", text


def _read_network(file: Path, hints: Hints) -> tuple[dict[str, Table], str | None, dict[str, Path]]:
    """The tables in one file, the problem that it names, and the files that belong with it."""
    if _is_parquet(file):
        edges, problem = _read_table("edges", file, hints)
        return {"edges": edges}, problem, {}
    kind, text = _open(file, hints)
    if kind == "tntp":
        return tntp.parse_network(text, file, hints), None, _tntp_companions(file)
    if kind == "dimacs":
        return *dimacs.parse_dimacs(text, file), {}
    if kind in _GRAPHS:
        from distflow.formats.graph_files import parse_graph  # NetworkX is slow to import.

        return parse_graph(kind, text, file, hints), None, {}
    return {"edges": parse_delimited("edges", text, file, hints)}, None, {}


def _tntp_companions(file: Path) -> dict[str, Path]:
    match = re.fullmatch(r"(.*)_net\.(tntp|txt)(\.gz)?", file.name, re.IGNORECASE)
    if match is None:
        return {}
    return {
        name: other
        for other in _listing(file.parent)
        for name, word in (("demands", "trips"), ("nodes", "node"))
        if other.name.lower().removesuffix(".gz") == f"{match[1]}_{word}.{match[2]}".lower()
    }


def _read_table(name: str, file: Path, hints: Hints) -> tuple[Table, str | None]:
    if _is_parquet(file):
        data, problem = read_stored(file)
        return typed_table(name, Table(data, str(file)), hints), problem
    kind, text = _open(file, hints)
    if kind == "tntp" and name == "demands":
        return tntp.parse_trips(text, file), None
    if name == "nodes" and (kind == "tntp" or file.name.lower().removesuffix(".gz").endswith("_node.txt")):
        return tntp.parse_nodes(text, file), None
    if kind != "delimited":
        raise InputError(f"{file}: the {name} must be a table in CSV, TSV or Parquet, not {kind.upper()}")
    return parse_delimited(name, text, file, hints), None


def _joined(own: Table, added: Table) -> Table:
    """The nodes of both tables. A file of coordinates must not make a network's zones passable."""
    columns = [table.ids("node") for table in (own, added)]
    ids = Ids.of(*columns)
    added.refuse(repeats(ids.find(columns[1])), "node", "node {} is listed twice")
    joined = {"node": ids.values}
    for table, column in zip((own, added), columns, strict=True):
        rows = Ids.of(column).find(pa.chunked_array([ids.values]))
        data = table.data.drop_columns("node").take(pa.array(rows, mask=rows < 0))
        joined |= dict(zip(data.column_names, data.columns, strict=True))
    if "through" in own and "through" in added:
        through = np.ones(len(ids), np.bool_)
        for table, column in zip((own, added), columns, strict=True):
            stated = table.flags("through", True) == table.flags("through", False)
            through[ids.find(column)[stated]] = table.flags("through", True)[stated]
        joined["through"] = pa.array(through)
    return replace(added, data=pa.table(joined), lines=None)
