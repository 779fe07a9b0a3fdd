"""The result folder."""

import json
import time
from collections.abc import Iterator
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from distflow.formats.folders import replacing
from distflow.formats.parquet import read_batches, read_parquet
from distflow.model.errors import InputError
from distflow.model.result import BATCH_ROWS, FORMAT, Record, Tables


def write_result(record: Record, folder: Path) -> None:
    """Write the folder, and note in the summary how long that took."""
    began = time.perf_counter()
    with replacing(folder, "result", FORMAT) as draft:
        for name, table in record.tables.items():
            rows = BATCH_ROWS if name == "paths" else None
            pq.write_table(table, draft / f"{name}.parquet", row_group_size=rows, write_page_checksum=True)
        record.summary["seconds"]["write"] = time.perf_counter() - began
        (draft / "summary.json").write_text(summary_text(record), encoding="utf-8")


def summary_text(record: Record) -> str:
    return json.dumps(record.summary, indent=2, allow_nan=False) + "\n"


def read_record(folder: Path) -> Record:
    file = folder / "summary.json"
    try:
        summary = json.loads(file.read_bytes())
    except OSError as error:
        raise InputError(f"{folder}: not a distflow result: summary.json: {error.strerror}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{file}: not valid JSON: {error}") from None
    if not isinstance(summary, dict) or not isinstance(summary.get("format"), int):
        raise InputError(f"{file}: not a distflow summary: it has no format version")
    if summary["format"] > FORMAT:
        raise InputError(f"{file}: format {summary['format']} is from a later distflow; upgrade to read it")
    return Record(summary, _StoredTables(folder))


class _StoredTables(Tables):
    def __init__(self, folder: Path) -> None:
        super().__init__({})
        self._files = {file.stem: file for file in sorted(folder.absolute().glob("*.parquet"))}

    def __getitem__(self, name: str) -> pa.Table:
        if name not in self._tables:
            self._tables[name] = read_parquet(self._files[name])
        return self._tables[name]

    def __contains__(self, name: object) -> bool:
        return name in self._files

    def __iter__(self) -> Iterator[str]:
        return iter(self._files)

    def __len__(self) -> int:
        return len(self._files)

    def batches(self, name: str) -> Iterator[pa.RecordBatch]:
        return read_batches(self._files[name])
