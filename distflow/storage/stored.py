"""Instances as distflow stores them: a folder of Parquet tables that carry a format version."""

import json
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from distflow.model.errors import InputError
from distflow.model.flows.network import CARRIED, EXPANSION_COST, is_carried
from distflow.model.flows.roads import DEFAULTS
from distflow.model.notices import Account, assume, pass_over
from distflow.model.problems import PROBLEMS
from distflow.storage import limits
from distflow.storage.folders import replacing_anywhere
from distflow.storage.parquet import parts, read_parquet, write_parquet
from distflow.storage.uri import Location

FORMAT = 6
"""The oldest format that can hold an instance is written. CHANGELOG.md says what each one adds."""
_KEY = b"distflow"


def write_instance(
    tables: Mapping[str, pa.Table], folder: Location, problem: str | None = None, account: Account | None = None
) -> None:
    """Write the folder whole or not at all. `problem` is what to solve when the user names nothing.

    With an `account` it is format 6, which also keeps the columns' roles.
    """
    has_delays = any(_means(tables.get("edges"), column) for column in DEFAULTS) or "vehicle_classes" in tables
    version = 3 if has_delays else 2 if _means(tables.get("nodes"), "capacity") else 1
    version = 4 if _means(tables.get("edges"), EXPANSION_COST) else version
    version = 6 if account is not None else 5 if "allowed_paths" in tables else version
    stamp = {_KEY: json.dumps({"format": version, "problem": problem} | ({} if account is None else asdict(account)))}
    seal = "edges.parquet" if "edges" in tables else "matrix.parquet"
    with replacing_anywhere(folder, "instance", version, seal) as draft:
        for name, table in tables.items():
            write_parquet(table.replace_schema_metadata(stamp), draft / f"{name}.parquet")


def _means(table: pa.Table | None, column: str) -> bool:
    return table is not None and column in table.column_names and not is_carried(table, column)


def read_stored(path: Path) -> tuple[pa.Table, str | None]:
    """Any Parquet table, and the problem that it was stored with."""
    rows = cells = size = 0
    problem = None
    for file in parts(path):
        try:
            footer = pq.read_metadata(file)
            size += sum(footer.row_group(group).total_byte_size for group in range(footer.num_row_groups))
        except (pa.ArrowException, OSError, UnicodeDecodeError) as error:
            raise InputError(f"{file}: not a readable Parquet file: {str(error).strip()}") from None
        problem = _stored_problem(footer.metadata or {}, file) or problem
        count = max(footer.num_rows, sum(footer.row_group(group).num_rows for group in range(footer.num_row_groups)))
        rows, cells = rows + count, cells + count * footer.num_columns
    limits.check(str(path), rows, limits.ROWS, "rows")
    limits.check(str(path), cells, limits.CELLS, "cells")
    limits.check(str(path), size, limits.PARQUET_BYTES, "uncompressed bytes")
    return _as_it_was_meant(read_parquet(path), path), problem


def stored_format(table: pa.Table) -> int | None:
    """The format of a table that `read_stored` returned, or None if distflow did not write it."""
    text = (table.schema.metadata or {}).get(_KEY)
    return None if text is None else _stamp(text, "the table")[0]


def stored_account(table: pa.Table) -> None:
    """Says again what was assumed, and what was not read, when a stored table was converted."""
    stamp = json.loads(table.schema.metadata[_KEY])
    for tell, name in ((assume, "notices"), (pass_over, "not_read")):
        for text in stamp[name] if isinstance(stamp.get(name), list) else ():
            tell(str(text))


def _as_it_was_meant(table: pa.Table, path: Path) -> pa.Table:
    names = table.column_names
    if stored_format(table) in (1, 2) and "tail" in names:
        for column in DEFAULTS.keys() & names:
            table = _as_carried(table, column)
    if stored_format(table) in (1, 2, 3) and {"tail", EXPANSION_COST} <= {*names}:
        table = _as_carried(table, EXPANSION_COST)
    if stored_format(table) != 1 or "capacity" not in names or "node" not in names or {"tail", "supply"} & {*names}:
        return table
    assume(
        f"{path}: in format 1 the nodes' capacity is only carried along, and limits nothing. "
        "To apply it, convert the original files again."
    )
    return _as_carried(table, "capacity")


def _as_carried(table: pa.Table, column: str) -> pa.Table:
    at = table.column_names.index(column)
    return table.set_column(at, table.field(at).with_metadata(CARRIED), table.column(at))


def _stored_problem(metadata: Mapping[bytes, bytes], origin: Path) -> str | None:
    """Refuses a later format; other programs' tables have no stamp."""
    text = metadata.get(_KEY)
    return None if text is None else _stamp(text, origin)[1]


def _stamp(text: bytes, origin: object) -> tuple[int, str | None]:
    try:
        stamp = json.loads(text)
        later, problem = stamp["format"] > FORMAT, stamp.get("problem")
    except (ValueError, KeyError, TypeError, RecursionError):
        raise InputError(f"{origin}: the format version in its metadata is damaged") from None
    if later:
        raise InputError(f"{origin}: format {stamp['format']} is from a later distflow; upgrade to read it")
    return stamp["format"], problem if problem in tuple(PROBLEMS) else None
