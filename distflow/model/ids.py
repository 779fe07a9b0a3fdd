"""Users' ids, numbered from 0."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from distflow.model.arrays import Ints
from distflow.model.table import Table


@dataclass(frozen=True)
class Ids:
    """Distinct ids in order of first appearance. The number 7 and the text "7" are one id; "007" is not."""

    values: pa.Array

    @classmethod
    def of(cls, *columns: pa.ChunkedArray) -> "Ids":
        kind = pa.int64() if all(column.type == pa.int64() for column in columns) else pa.string()
        chunks = [chunk for column in columns for chunk in column.cast(kind).chunks]
        return cls(pc.unique(pa.chunked_array(chunks, kind)))

    def __len__(self) -> int:
        return len(self.values)

    def name(self, index: int) -> int | str:
        name: int | str = self.values[int(index)].as_py()
        return name

    def find(self, column: pa.ChunkedArray) -> Ints:
        """The index of each id, or -1."""
        known = self.values
        if column.type != known.type:
            column, known = column.cast(pa.string()), known.cast(pa.string())
        return np.array(pc.index_in(column, value_set=known).fill_null(-1).to_numpy(), dtype=np.int32)

    def index(self, table: Table, column: str, unknown: str) -> Ints:
        """The index of each id in a column. `unknown` is the complaint, with `{}` for the id."""
        found = self.find(table.ids(column))
        table.refuse(found < 0, column, unknown)
        return found
