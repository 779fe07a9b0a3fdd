"""Instances as distflow stores them: a folder of Parquet tables that carry a format version."""

import json
from collections.abc import Mapping
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from distflow.formats.folders import replacing
from distflow.model.errors import InputError
from distflow.model.settings import PROBLEMS

FORMAT = 1
_KEY = b"distflow"


def write_instance(tables: Mapping[str, pa.Table], folder: Path, problem: str | None = None) -> None:
    """Write the folder whole or not at all. `problem` is what to solve when the user names nothing."""
    stamp = {_KEY: json.dumps({"format": FORMAT, "problem": problem})}
    with replacing(folder, "instance", FORMAT) as draft:
        for name, table in tables.items():
            pq.write_table(table.replace_schema_metadata(stamp), draft / f"{name}.parquet", write_page_checksum=True)


def stored_problem(table: pa.Table, origin: str) -> str | None:
    """The problem that a table was stored with. Refuses a later format; other programs' tables have no stamp."""
    text = (table.schema.metadata or {}).get(_KEY)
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
