"""Instances as users hold them."""

import time
from collections.abc import Mapping, Sequence
from os import PathLike
from typing import Any

import pyarrow as pa

from distflow.formats.hints import Hints
from distflow.formats.networks.networkx_graphs import graph_tables
from distflow.formats.python.frames import frame_table, is_renumbered, with_index_as_nodes
from distflow.formats.python.matrices import is_matrix, program_tables
from distflow.formats.remote_instances import read_located
from distflow.formats.tables.headers import check_hints, check_hints_used
from distflow.formats.tables.references import resolved
from distflow.model.errors import InputError
from distflow.model.model import Model
from distflow.model.notices import assume, notify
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
        allowed_paths: Any = None,
        vehicle_classes: Any = None,
        vehicle_edges: Any = None,
        matrix: Any = None,
        rows: Any = None,
        columns: Any = None,
    ) -> None:
        given = {"edges": edges, "demands": demands, "nodes": nodes, "supplies": supplies}
        given |= {"commodity_edges": commodity_edges, "matrix": matrix, "rows": rows, "columns": columns}
        given |= {"vehicle_classes": vehicle_classes, "vehicle_edges": vehicle_edges, "allowed_paths": allowed_paths}
        array = given.pop("matrix") if is_matrix(matrix) else None
        tables = {name: frame_table(name, data, Hints()) for name, data in given.items() if data is not None}
        if array is not None:
            tables |= program_tables(array, tables.get("rows"), tables.get("columns"))
        if nodes is not None and edges is not None:
            tables["nodes"] = with_index_as_nodes(tables["nodes"], nodes, tables["edges"])
        if commodity_edges is not None:
            for name, column in (("edges", "edge"), ("demands", "commodity")):
                if is_renumbered(given[name]) and not (name == "demands" and column in tables[name]):
                    assume(f"commodity_edges: {column!r} counts the rows of {name} from 0, not the frame's index.")
        for name, column in (("edges", "edges"), ("demands", "demand")) if allowed_paths is not None else ():
            if is_renumbered(given[name]) and column in tables["allowed_paths"]:
                assume(f"allowed_paths: {column!r} counts the rows of {name} from 0, not the frame's index.")
        self._model = Model(resolved(tables), "the instance")
        self._read_seconds = 0.0

    @property
    def tables(self) -> dict[str, pa.Table]:
        """The tables by name."""
        return {name: table.data for name, table in self._model.tables.items()}

    def with_gravity_demands(self, seed: int = 0, total: float | None = None) -> "Instance":
        """This network, with seeded demands between all pairs that a path joins. They add up to `total`, or else
        would use a tenth of all capacity on the paths with the fewest edges.

        >>> Instance({"tail": ["a", "b"], "head": ["b", "c"], "capacity": [5, 5]}).with_gravity_demands(seed=1)
        <distflow.Instance: 2 edges, 3 demands>
        """
        from distflow.model.flows.gravity import gravity_demands  # SciPy is slow to import.

        model, instance = self._model, Instance()
        demands = gravity_demands(model, seed, total)
        amount = demands["demand"].to_numpy().sum()
        notify(f"Made {len(demands):,} gravity demands with seed {seed}, of {amount:.6g} in all.")
        tables = {**model.tables, "demands": Table(demands, "the gravity demands")}
        instance._model, instance._read_seconds = Model(tables, model.origin, model.problem), self._read_seconds
        return instance

    def __repr__(self) -> str:
        sizes = ", ".join(f"{len(table):,} {name}" for name, table in self._model.tables.items())
        return f"<distflow.Instance: {sizes}>"


def read(
    path: str | PathLike[str],
    demands: str | PathLike[str] | None = None,
    *,
    nodes: str | PathLike[str] | None = None,
    column: Mapping[str, str] | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    ignore: Sequence[str] = (),
    model: str | PathLike[str] | None = None,
) -> Instance:
    """Read a folder of tables or GMNS, or a file: Parquet, CSV, Excel, TNTP, DIMACS, SNDlib, Repetita or a graph.

    `demands` and `nodes` name further files. `column` maps standard names to the files' own headers, as in
    `{"capacity": "Vehicles per hour"}`. `decimal` is "point" or "comma". `encoding` is for text that is not Unicode.
    `model` is an SNDlib network's model file, or "directed", "undirected" or "bidirected".
    """
    began, instance = time.perf_counter(), Instance()
    hints = Hints(column or {}, decimal, encoding, ignore, None if model is None else str(model))
    instance._model = read_located(path, demands, nodes, hints)
    instance._read_seconds = time.perf_counter() - began
    return instance


def from_networkx(
    graph: Any, demands: Any = None, *, column: Mapping[str, str] | None = None, ignore: Sequence[str] = ()
) -> Instance:
    """An instance from a Graph, DiGraph, MultiGraph or MultiDiGraph. `Result.to_networkx` writes the flows back.

    Edges may have `capacity` and `weight` (or `cost`), and nodes `capacity` and `demand` (negative: a supply).
    `demands` is `{(source, sink): demand}`, a list of such triples, or a table. `column` names other attributes.

    >>> import networkx as nx
    >>> from_networkx(nx.DiGraph([("a", "b", {"capacity": 2, "weight": 1})]), {("a", "b"): 1.5})
    <distflow.Instance: 1 edges, 2 nodes, 1 demands>
    """
    hints = Hints(column or {}, ignore=ignore)
    check_hints(hints)
    tables = graph_tables(graph, demands, hints)
    check_hints_used(tables, hints)
    instance = Instance()
    instance._model = Model(tables, "the graph")
    return instance


def as_instance(instance: Instance | str | PathLike[str]) -> Instance:
    if isinstance(instance, str | PathLike):
        return read(instance)
    if not isinstance(instance, Instance):
        raise InputError(f"expected a path, an Instance or the result of from_networkx, not {type(instance).__name__}")
    return instance
