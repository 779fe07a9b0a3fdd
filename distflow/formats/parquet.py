"""Parquet tables: one file, or a folder of parts."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TypeVar
from urllib.parse import unquote

import pyarrow as pa
import pyarrow.parquet as pq

from distflow.formats.places import Place
from distflow.model.errors import InputError
from distflow.model.result import BATCH_ROWS

Where = TypeVar("Where", Path, Place)
Keys = dict[str, pa.Scalar]
"""The columns that a part has in its folders' names, as in `source=17/part-0.parquet`."""


def parts(path: Where) -> list[Where]:
    """The files of a table in order of name, without the markers that Spark and others leave beside them."""
    place = Place.of(path)
    with reading(place):
        if not place.is_dir():
            return [path]
        names = [name for name in place.files() if not any(step[0] in "._" for step in name.split("/"))]
    if not names:
        raise InputError(f"{path}: the folder has no Parquet files")
    return [path / name for name in names]


def keyed_parts(path: Path | Place) -> list[tuple[Place, Keys]]:
    place = Place.of(path)
    files = parts(place)
    folders = [file.below[len(place.below) :].split("/")[:-1] for file in files]
    texts = [dict(unquote(step).split("=", 1) for step in steps if "=" in step) for steps in folders]
    names = dict.fromkeys(name for text in texts for name in text)
    columns = {name: _key_column([text.get(name) for text in texts]) for name in names}
    return [(file, {name: column[at] for name, column in columns.items()}) for at, file in enumerate(files)]


def _key_column(texts: Sequence[str | None]) -> pa.Array:
    cells = [None if text == "__HIVE_DEFAULT_PARTITION__" else text for text in texts]
    column = pa.array(cells, pa.string())
    whole = all(cell is None or re.fullmatch(r"0|-?[1-9][0-9]{0,17}", cell) for cell in cells)
    return column.cast(pa.int64()) if whole else column


def with_keys(table: pa.Table, keys: Keys) -> pa.Table:
    for name, key in keys.items():
        if name not in table.column_names:
            table = table.append_column(name, pa.repeat(key, len(table)))
    return table


def read_part(file: Place, keys: Keys) -> pa.Table:
    with opened(file) as source:
        table = source.read()
        table.validate(full=True)
    return with_keys(table, keys)


def joined(tables: Sequence[pa.Table], origin: object) -> pa.Table:
    try:
        return tables[0] if len(tables) == 1 else pa.concat_tables(tables, promote_options="permissive")
    except pa.ArrowException as error:
        raise InputError(f"{origin}: the parts have columns of different types: {error}") from None


def read_parquet(path: Path | Place) -> pa.Table:
    return joined([read_part(file, keys) for file, keys in keyed_parts(path)], path)


def read_batches(path: Path | Place) -> Iterator[pa.RecordBatch]:
    for file in parts(Place.of(path)):
        with opened(file) as source:
            yield from source.iter_batches(BATCH_ROWS)


def write_parquet(table: pa.Table, file: Place, group_rows: int | None = None) -> None:
    with file.writer() as stream:
        pq.write_table(table, stream, row_group_size=group_rows, write_page_checksum=True)


@contextmanager
def opened(file: Place) -> Iterator[pq.ParquetFile]:
    with reading(file), file.reader() as stream, pq.ParquetFile(stream, page_checksum_verification=True) as source:
        yield source


@contextmanager
def reading(file: Place) -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, OSError, UnicodeDecodeError) as error:
        raise InputError(f"{file}: not a readable Parquet file: {str(error).strip()}") from None
