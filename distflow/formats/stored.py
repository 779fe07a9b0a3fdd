"""Instances as distflow stores them: a folder of Parquet tables that carry a format version."""

import json
from collections.abc import Mapping
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from distflow.formats import limits
from distflow.formats.folders import replacing_anywhere
from distflow.formats.parquet import parts, read_parquet, write_parquet
from distflow.formats.places import Location
from distflow.model.errors import InputError
from distflow.model.settings import PROBLEMS

FORMAT = 1
_KEY = b"distflow"


def write_instance(tables: Mapping[str, pa.Table], folder: Location, problem: str | None = None) -> None:
    """Write the folder whole or not at all. `problem` is what to solve when the user names nothing."""
    stamp = {_KEY: json.dumps({"format": FORMAT, "problem": problem})}
    seal = "edges.parquet" if "edges" in tables else "matrix.parquet"
    with replacing_anywhere(folder, "instance", FORMAT, seal) as draft:
        for name, table in tables.items():
            write_parquet(table.replace_schema_metadata(stamp), draft / f"{name}.parquet")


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
    return read_parquet(path), problem


def _stored_problem(metadata: Mapping[bytes, bytes], origin: Path) -> str | None:
    """Refuses a later format; other programs' tables have no stamp."""
    text = metadata.get(_KEY)
    if text is None:
        return None
    try:
        stamp = json.loads(text)
        later, problem = stamp["format"] > FORMAT, stamp.get("problem")
    except (ValueError, KeyError, TypeError, RecursionError):
        raise InputError(f"{origin}: the format version in its metadata is damaged") from None
    if later:
        raise InputError(f"{origin}: format {stamp['format']} is from a later distflow; upgrade to read it")
    return problem if problem in PROBLEMS else None
