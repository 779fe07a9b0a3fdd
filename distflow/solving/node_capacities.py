"""Between the network with split nodes (model/flows/passages.py), which methods see, and results, which users see."""

import copy
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from distflow.model.arrays import Floats
from distflow.model.flows.passages import without_passages
from distflow.model.flows.supplies import parse_supplies
from distflow.model.model import Model
from distflow.model.result import ResultData, Tables, with_columns
from distflow.model.table import Table
from distflow.results.solution import Solution
from distflow.runtime.job import Job
from distflow.storage.results import RemoteTables

_ROUNDING = 1e-11
"""The fraction of the flow around a node by which its passage's flow may exceed what the edges show."""


def with_nodes_rejoined(job: Job, solution: Solution, by_blocks: bool) -> Solution:
    """A solution on the split network, in the user's terms. `by_blocks` is whether its blocks were min-cost flows."""
    network = job.model.network.unsplit
    tables = copy_of(solution.tables)  # A run may give the same solution again.
    own = len(network.tail)
    flow, price = (tables["edges"][column].to_numpy() for column in ("flow", "price"))
    passing = flow[own:]
    may_have_cancelled = by_blocks and solution.form not in ("commodities", "expansion") and not solution.proves
    if may_have_cancelled and network.undirected.any() and (network.gain == 1).all():
        passing = _without_cancelled(job, tables, flow[:own], passing)
        if (passing != flow[own:]).any():
            solution = _relieved(job, solution, flow[:own], passing)
    tables["edges"] = tables["edges"].slice(0, own)
    tables["nodes"] = _node_table(job, tables.get("nodes"), passing, price[own:])
    drop_passages_from_paths(tables, own)
    if "flows" in tables:
        tables["flows"] = tables["flows"].filter(pc.less(tables["flows"]["edge"], own))
    return replace(solution, tables=tables, extras={**solution.extras, "limited_nodes": len(passing)})


def with_whole_capacity(solution: Solution, share: float) -> Solution:
    """A solution on this share of each capacity, with its `utilization` as that of the whole capacity."""
    if share == 1:
        return solution
    tables = copy_of(solution.tables)
    for name in ("edges", "nodes") if "limited_nodes" in solution.extras else ("edges",):
        tables[name] = (
            Table(tables[name], name).having(utilization=pc.multiply(tables[name]["utilization"], share)).data
        )
    return replace(solution, tables=tables)


def _without_cancelled(job: Job, tables: Mapping[str, pa.Table], flow: Floats, passing: Floats) -> Floats:
    """Where a commodity's flows to and fro on an undirected edge were cancelled, the passages still hold them."""
    model, network = job.model, job.model.network.unsplit
    nodes = len(network.nodes)
    around = np.bincount(network.tail, flow, nodes) + np.bincount(network.head, flow, nodes)
    ends = np.zeros(nodes)
    if "demands" in model.tables:
        demands = model.demands
        routed = tables["demands"]["routed"].to_numpy() * (demands.source != demands.sink)
        ends += np.bincount(demands.source, routed, nodes) + np.bincount(demands.sink, routed, nodes)
    if "supplies" in model.tables:
        supplies = parse_supplies(model.table("supplies"), network)
        ends += np.bincount(supplies.node, np.abs(supplies.amount), nodes)
    around, ends = around[network.limited_nodes], ends[network.limited_nodes]
    shown = np.where(around - ends > _ROUNDING * around, (around - ends) / 2, 0.0)
    return np.where(passing - shown > _ROUNDING * around, shown, passing)


def _relieved(job: Job, solution: Solution, flow: Floats, passing: Floats) -> Solution:
    network = job.model.network.unsplit
    congestion = max(network.congestion(flow), float(network.node_utilization(passing).max()))
    if not job.settings.spec.scales_limits:
        return replace(solution, overload=max(congestion - 1, 0.0))
    extras = {**solution.extras, "throughput": 1 / congestion if congestion else None}
    return replace(solution, objective=congestion, extras=extras)


def _node_table(job: Job, potentials: pa.Table | None, passing: Floats, price: Floats) -> pa.Table:
    """The user's table of nodes or, for one commodity, the method's table of all nodes and their copies."""
    network, listed = job.model.network.unsplit, job.model.table("nodes")
    nodes, limited = len(network.nodes), network.limited_nodes
    node = network.nodes.find(listed.ids("node")) if potentials is None else np.arange(nodes)
    place = np.full(nodes, -1)
    place[limited] = np.arange(len(limited))
    at = place[node]
    columns = {
        "flow": pa.array(passing[at], mask=at < 0),
        "utilization": pa.array(network.node_utilization(passing)[at], mask=at < 0),
        "price": np.where(at < 0, 0.0, price[at]),
    }
    if potentials is None:
        return with_columns(listed, **columns)
    has_cut = job.settings.spec.has_two_stages and "cut_potential" in potentials.column_names
    for name in ("potential", "cut_potential") if has_cut else ("potential",):
        columns[f"arrival_{name}"] = potentials[name].take(pa.array(nodes + at, mask=at < 0)).combine_chunks()
    return with_columns(Table(potentials.slice(0, nodes), "nodes"), **columns)


def copy_of(tables: Mapping[str, pa.Table]) -> Any:
    """Its tables can be replaced. Those on the workers stay there."""
    if not isinstance(tables, RemoteTables):
        return dict(tables)
    twin = copy.copy(tables)
    Tables.__init__(twin, {name: tables[name] for name in tables if not tables.is_absent(name)})
    return twin


def drop_passages_from_paths(tables: Any, own_edges: int) -> None:
    """Paths that are still on the workers lose their passages there."""
    if "paths" in tables and not (isinstance(tables, RemoteTables) and tables.is_absent("paths")):
        tables["paths"] = without_passages(tables["paths"], own_edges)


def as_warm_start(model: Model, concluded: Mapping[str, pa.Table]) -> Tables:
    """A method's own tables on `model`, which may be split, in the form that `with_node_prices` gives a user's."""
    tables = copy_of(concluded)
    if "edges" in tables and (network := model.network) is not network.unsplit:
        ends = {end: network.nodes.values.take(getattr(network, end)) for end in ("tail", "head")}
        tables["edges"] = pa.table({**ends, "lower": network.lower, "price": tables["edges"]["price"]})
        drop_passages_from_paths(tables, len(network.unsplit.tail))
    return tables if isinstance(tables, Tables) else Tables(tables)


def with_node_prices(earlier: ResultData) -> ResultData:
    """An earlier result whose `edges` table goes on with the passages, each as a loop at its node, with its price."""
    if not earlier.summary.get("limited_nodes") or "nodes" not in earlier.tables or "edges" not in earlier.tables:
        return earlier
    edges, nodes = (Table(earlier.tables[name], f"the warm start's {name}.parquet") for name in ("edges", "nodes"))
    limited = np.isfinite(nodes.numbers("capacity", np.inf))
    node = nodes.ids("node").filter(limited).cast(pa.string())
    columns = {
        end: pa.chunked_array(edges.ids(end).cast(pa.string()).chunks + node.chunks, pa.string())
        for end in ("tail", "head")
    }
    price = np.append(edges.numbers("price"), nodes.numbers("price")[limited])
    lower = np.append(edges.numbers("lower", 0.0), np.zeros(len(node)))
    return ResultData(
        earlier.summary, _WithEdges(earlier.tables, pa.table({**columns, "lower": lower, "price": price}))
    )


class _WithEdges(Tables):
    """Leaves the other tables where they are."""

    def __init__(self, others: Tables, edges: pa.Table) -> None:
        super().__init__(dict.fromkeys(others, edges))
        self._others = others

    def __getitem__(self, name: str) -> pa.Table:
        return super().__getitem__(name) if name == "edges" else self._others[name]

    def __contains__(self, name: object) -> bool:
        return name in self._others

    def batches(self, name: str) -> Iterator[pa.RecordBatch]:
        return super().batches(name) if name == "edges" else self._others.batches(name)
