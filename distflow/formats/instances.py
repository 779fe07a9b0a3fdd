"""Finds an instance's tables in a folder or a file."""

from os import PathLike
from pathlib import Path

import pyarrow as pa
import pyarrow.csv

from distflow.formats.parquet import read_parquet
from distflow.model.errors import InputError
from distflow.model.model import TABLES, Model
from distflow.model.table import Table


def read_model(path: str | PathLike[str], demands: str | PathLike[str] | None = None) -> Model:
    path = Path(path)
    if path.is_dir() and path.suffix != ".parquet":
        files = {name: file for name in TABLES if (file := _find(path, name))}
    else:
        files = {"edges": path}
    if demands is not None:
        files["demands"] = Path(demands)
    return Model({name: _read_table(file) for name, file in files.items()}, str(path))


def _find(folder: Path, name: str) -> Path | None:
    found = [file for suffix in (".parquet", ".csv") if (file := folder / (name + suffix)).exists()]
    if len(found) > 1:
        raise InputError(f"{folder}: both {found[0].name} and {found[1].name} are there; keep one")
    return found[0] if found else None


def _read_table(file: Path) -> Table:
    if not file.exists():
        raise InputError(f"{file}: no such file or folder")
    if file.suffix != ".csv":
        return Table(read_parquet(file), str(file))
    try:
        return Table(pyarrow.csv.read_csv(file), str(file))
    except pa.ArrowException as error:
        raise InputError(f"{file}: {error}") from None
