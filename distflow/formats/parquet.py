"""Parquet tables: one file, or a folder of parts."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from distflow.model.errors import InputError
from distflow.model.result import BATCH_ROWS


def parts(path: Path) -> list[Path]:
    """The files of a table in order of name, without the markers that Spark and others leave beside them."""
    if not path.is_dir():
        return [path]
    files = [file for file in sorted(path.rglob("*")) if file.is_file()]
    files = [file for file in files if not any(name[0] in "._" for name in file.relative_to(path).parts)]
    if not files:
        raise InputError(f"{path}: the folder has no Parquet files")
    return files


def read_parquet(path: Path) -> pa.Table:
    tables = []
    for file in parts(path):
        with _reading(file), pq.ParquetFile(file, page_checksum_verification=True) as source:
            tables.append(source.read())
            tables[-1].validate(full=True)
    try:
        return tables[0] if len(tables) == 1 else pa.concat_tables(tables, promote_options="permissive")
    except pa.ArrowException as error:
        raise InputError(f"{path}: the parts have columns of different types: {error}") from None


def read_batches(path: Path) -> Iterator[pa.RecordBatch]:
    for file in parts(path):
        with _reading(file), pq.ParquetFile(file, page_checksum_verification=True) as source:
            yield from source.iter_batches(BATCH_ROWS)


@contextmanager
def _reading(file: Path) -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, OSError, UnicodeDecodeError) as error:
        raise InputError(f"{file}: not a readable Parquet file: {str(error).strip()}") from None
