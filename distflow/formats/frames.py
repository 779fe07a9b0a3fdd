"""Tables whose columns already have types: Parquet, Arrow, data frames and arrays."""

import sys
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from distflow.formats.headers import standardize
from distflow.formats.hints import Hints
from distflow.formats.od_matrix import cell_pairs, matrix_pairs
from distflow.model.errors import InputError
from distflow.model.table import Table


def typed_table(name: str, table: Table, hints: Hints) -> Table:
    """The standard table `name`."""
    if name == "demands" and (pairs := matrix_pairs(table, hints)) is not None:
        return pairs
    return standardize(name, table, hints)


def frame_table(name: str, data: Any, hints: Hints) -> Table:
    """The standard table `name`, from whatever holds it in memory."""
    try:
        if name == "demands" and isinstance(data, np.ndarray) and data.ndim == 2:
            return _array_pairs(data)
        arrow = _arrow(data)
    except InputError:
        raise
    except (pa.ArrowException, TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name}: cannot be read as a table: {error}") from None
    return typed_table(name, Table(arrow, name), hints)


def column_of(cells: Any) -> pa.Array | pa.ChunkedArray:
    """An Arrow column. Cells of mixed or foreign types become text, which ids and numbers are both read from."""
    if isinstance(cells, pa.Array | pa.ChunkedArray):
        return cells
    if isinstance(cells, str | bytes) or not isinstance(cells, Iterable):
        raise TypeError(f"a column must hold a value for each row, not just {cells!r}")
    try:
        return pa.array(cells)
    except (pa.ArrowException, OverflowError, UnicodeError):
        return pa.array([None if cell is None else _text(cell) for cell in cells], pa.string())


def _text(cell: Any) -> str:
    return str(cell).encode(errors="replace").decode()


def _arrow(data: Any) -> pa.Table:
    # A caller who holds a data frame has imported its library, so none is imported here.
    pandas = sys.modules.get("pandas")
    if pandas is not None and isinstance(data, pandas.DataFrame):
        return _from_pandas(data)
    if isinstance(data, np.ndarray) and data.dtype.names:
        data = {name: data[name] for name in data.dtype.names}
    if isinstance(data, list | tuple) and data and all(isinstance(row, Mapping) for row in data):
        data = {name: [row.get(name) for row in data] for name in dict.fromkeys(name for row in data for name in row)}
    if isinstance(data, Mapping):
        return pa.table({str(name): column_of(cells) for name, cells in data.items()})
    if isinstance(data, pa.Table):
        return data
    if not hasattr(data, "__arrow_c_stream__") and not hasattr(data, "__arrow_c_array__"):
        raise TypeError(f"expected a data frame, an Arrow table or a mapping of columns, not {type(data).__name__}")
    return pa.table(data)


def _from_pandas(frame: Any) -> pa.Table:
    """NaN is how pandas spells an empty cell. An index is kept if it is named, or labels a square matrix."""
    is_square = len(frame) > 1 and set(map(str, frame.index)) == set(map(str, frame.columns))
    if is_square or any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index()
    columns = []
    for _, cells in frame.items():
        columns.append(column_of(cells.where(cells.notna(), None) if cells.dtype == object else cells))
    return pa.Table.from_arrays(columns, [str(name) for name in frame.columns])


def _array_pairs(amounts: np.ndarray) -> Table:
    if amounts.shape[0] != amounts.shape[1]:
        raise InputError(f"demands: an array must be a square origin-destination matrix, not {amounts.shape}")
    zones = np.arange(len(amounts))
    return cell_pairs(np.asarray(amounts, np.float64), zones, pa.chunked_array([zones]), "demands")
