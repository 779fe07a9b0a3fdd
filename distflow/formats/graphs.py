"""NetworkX graphs of all four kinds: to tables, and flows back onto them. NetworkX itself is not imported."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from numbers import Integral, Number
from typing import Any

import numpy as np
import pyarrow as pa

from distflow.formats.frames import column_of, frame_table
from distflow.formats.headers import candidates, standardize
from distflow.formats.hints import Hints, notify
from distflow.model.errors import InputError
from distflow.model.table import Table, plain_id

_WRITTEN_BACK = ("flow", "utilization", "price")


def graph_tables(graph: Any, origin: str, hints: Hints) -> dict[str, Table]:
    """Edges in the order of `graph.edges`. As in NetworkX, a node's negative `demand` is a supply."""
    names = _names(graph, origin)
    links = list(graph.edges(data=True))
    ends = {"tail": [names[link[0]] for link in links], "head": [names[link[1]] for link in links]}
    edges = _columns(ends, [link[2] for link in links])
    if "capacity" not in candidates("edges", list(edges), hints):
        edges["capacity"] = pa.nulls(len(links), pa.float64())
        notify(f"{origin}: no edge has a capacity, so none is limited; --column capacity=NAME names an attribute.")
    if not graph.is_directed():
        edges["undirected"] = pa.array(np.ones(len(links), np.bool_))
    nodes = _columns({"node": list(names.values())}, [_with_position(data) for _, data in graph.nodes(data=True)])

    tables = {
        "edges": Table(pa.table(edges), f"{origin} (edges)"),
        "nodes": Table(pa.table(nodes), f"{origin} (nodes)"),
    }
    tables = {name: standardize(name, table, hints) for name, table in tables.items()}
    if "demand" in tables["nodes"] and (demand := tables["nodes"].numbers("demand", 0.0)).any():
        supplies = pa.table({"node": nodes["node"], "supply": -demand}).filter(demand != 0)
        tables["supplies"] = Table(supplies, f"{origin} (nodes' demands)")
    return tables


def graph_demands(demands: Any, hints: Hints) -> Table:
    """From `{(source, sink): demand}`, from `(source, sink, demand)` triples, or from any table."""
    if isinstance(demands, Mapping) and all(isinstance(pair, tuple) for pair in demands):
        demands = [(*pair, amount) for pair, amount in demands.items()]
    elif isinstance(demands, Iterable) and iter(demands) is demands and not hasattr(demands, "schema"):
        demands = list(demands)
    if isinstance(demands, list | tuple) and not any(isinstance(row, Mapping) for row in demands):
        for row, triple in enumerate(demands):
            if not isinstance(triple, list | tuple) or len(triple) != 3:
                raise InputError(f"demands, row {row}: expected (source, sink, demand), found {triple!r}")
        source, sink, amount = ([triple[at] for triple in demands] for at in range(3))
        demands = {"source": [*map(_name, source)], "sink": [*map(_name, sink)], "demand": amount}
    return frame_table("demands", demands, hints)


def write_back(graph: Any, edges: pa.Table) -> None:
    links = list(graph.edges(data=True))
    ends = zip(*(Table(edges, "edges").ids(end).cast(pa.string()).to_pylist() for end in ("tail", "head")), strict=True)
    if [(plain_id(str(_name(tail))), plain_id(str(_name(head)))) for tail, head, _ in links] != list(ends):
        raise InputError("the graph does not have the edges that were solved, in the same order")
    for name in _WRITTEN_BACK:
        for link, value in zip(links, edges[name].to_pylist(), strict=True):
            link[2][name] = value


def _name(node: Hashable) -> int | str:
    return int(node) if isinstance(node, Integral) else str(node)


def _names(graph: Any, origin: str) -> dict[Hashable, int | str]:
    """Nodes other than integers and strings, such as a grid's tuples, go by their text."""
    names = {node: _name(node) for node in graph}
    seen: dict[str, Hashable] = {}
    for node, name in names.items():
        if (other := seen.setdefault(plain_id(str(name)), node)) is not node:
            raise InputError(f"{origin}: the nodes {other!r} and {node!r} would have the same id; rename one")
    return names


def _with_position(data: Mapping[str, Any]) -> Mapping[str, Any]:
    position = data.get("pos")
    if isinstance(position, list | tuple | np.ndarray) and len(position) == 2:
        return {"x": position[0], "y": position[1], **data}
    if isinstance(drawing := data.get("graphics"), Mapping):
        return {"x": drawing.get("x"), "y": drawing.get("y"), **data}
    return data


def _columns(ids: dict[str, list[Any]], rows: Sequence[Mapping[Any, Any]]) -> dict[str, pa.Array]:
    columns = {name: column_of(cells) for name, cells in ids.items()}
    for attribute in dict.fromkeys(attribute for row in rows for attribute in row):
        name = str(attribute).encode(errors="replace").decode()
        while name in columns:
            name = "input_" + name
        cells = (row.get(attribute) for row in rows)
        columns[name] = column_of([cell if isinstance(cell, Number | np.bool_ | None) else str(cell) for cell in cells])
    return columns
