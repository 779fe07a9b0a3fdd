"""Instances as users hold them."""

import time
from os import PathLike
from typing import Any

import pyarrow as pa

from distflow.formats.instances import read_model
from distflow.model.errors import InputError
from distflow.model.model import Model
from distflow.model.table import Table


class Instance:
    """A problem's tables, each an Arrow table, a data frame, or a mapping of column names to arrays.

    >>> edges = {"tail": ["a", "a"], "head": ["b", "b"], "capacity": [2, 5], "cost": [1, 3]}
    >>> Instance(edges, demands={"source": ["a"], "sink": ["b"], "demand": [4]})
    <distflow.Instance: 2 edges, 1 demands>
    """

    def __init__(
        self,
        edges: Any = None,
        demands: Any = None,
        *,
        nodes: Any = None,
        supplies: Any = None,
        commodity_edges: Any = None,
        matrix: Any = None,
        rows: Any = None,
        columns: Any = None,
    ) -> None:
        given = {"edges": edges, "demands": demands, "nodes": nodes, "supplies": supplies}
        given |= {"commodity_edges": commodity_edges, "matrix": matrix, "rows": rows, "columns": columns}
        tables = {name: _table(name, data) for name, data in given.items() if data is not None}
        self._model = Model(tables, "the instance")
        self._read_seconds = 0.0

    @property
    def tables(self) -> dict[str, pa.Table]:
        """The tables by name."""
        return {name: table.data for name, table in self._model.tables.items()}

    def __repr__(self) -> str:
        sizes = ", ".join(f"{len(table):,} {name}" for name, table in self._model.tables.items())
        return f"<distflow.Instance: {sizes}>"


def read(path: str | PathLike[str], demands: str | PathLike[str] | None = None) -> Instance:
    """Read a folder of tables, or an edge list together with a file of demands."""
    began, instance = time.perf_counter(), Instance()
    instance._model = read_model(path, demands)
    instance._read_seconds = time.perf_counter() - began
    return instance


def as_instance(instance: Instance | str | PathLike[str]) -> Instance:
    return instance if isinstance(instance, Instance) else read(instance)


def _table(name: str, data: Any) -> Table:
    try:
        return Table(pa.table(data), name)
    except (pa.ArrowException, TypeError, ValueError) as error:
        raise InputError(f"{name}: cannot be read as a table: {error}") from None
