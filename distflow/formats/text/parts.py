"""One table in a folder of CSV parts, as Spark, DuckDB and Dask write it."""

from pathlib import Path

import numpy as np
import pyarrow as pa

from distflow.formats.hints import Hints
from distflow.formats.tables.interpret import standard_table
from distflow.formats.text.decoding import read_text
from distflow.formats.text.delimited import text_cells
from distflow.model.errors import InputError
from distflow.model.table import Table
from distflow.storage import limits
from distflow.storage.parquet import keyed_parts, with_keys


def read_text_parts(name: str, folder: Path, hints: Hints) -> Table:
    """The parts' cells are joined before they get types, so that one decimal mark and one kind of id hold for all."""
    files = [(folder / file.below.lstrip("/"), keys) for file, keys in keyed_parts(folder)]
    limits.check(str(folder), len(files), limits.PARTS, "parts")
    parts: dict[str, Table] = {}
    size, point_is_usual = 0, True
    for file, keys in files:
        if not (text := read_text(file, hints, may_be_empty=True)):
            continue  # Spark leaves a file for a partition without rows.
        limits.check(str(folder), size := size + len(text), limits.TEXT_BYTES, "characters of text")
        part, usual = text_cells(name, text, file, hints)
        data = with_keys(part.data, {column: cell.cast(pa.string()) for column, cell in keys.items()})
        first = next(iter(parts.values()), None)
        if first is not None and sorted(data.column_names) != sorted(first.data.column_names):
            cause = f"the header differs from that of {first.origin}; write every part with the same header"
            raise InputError(f"{file}: {cause}, as Spark does with header=true")
        if first is not None and data.column_names != first.data.column_names:
            data = data.select(first.data.column_names)
        parts[str(file.relative_to(folder))] = Table(data, part.origin, part.lines)
        point_is_usual &= usual
    if not parts:
        raise InputError(f"{folder}: every part is empty")
    data = pa.concat_tables([part.data for part in parts.values()])
    limits.check(str(folder), len(data), limits.ROWS, "rows")
    which = np.repeat(np.arange(len(parts), dtype=np.int32), [len(part) for part in parts.values()])
    lines = np.concatenate([part.lines for part in parts.values() if part.lines is not None])
    table = Table(data, str(folder), lines, files=pa.DictionaryArray.from_arrays(which, list(parts)))
    return standard_table(name, table, hints, point_is_usual=point_is_usual)
