"""Each scenario's routing, from which anyone can see that its loads carry its demands.

A routing is some tables by name: `flows`, or `paths` where only some paths are allowed; and in a study `demands`, the
pairs that are not routed in full. A result holds each as `scenario_` and that name, with a column `scenario`.
"""

from collections.abc import Mapping, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from distflow.blocks.paths.source_loads import SourceLoads
from distflow.model.arrays import Floats, Ints
from distflow.model.flows.commodities import has_commodities, parse_commodities
from distflow.model.flows.graph import offsets
from distflow.model.flows.layers import road_layers
from distflow.model.flows.roads import Roads
from distflow.model.flows.scenarios import Scenarios
from distflow.model.ids import Ids
from distflow.model.model import Model
from distflow.model.result import ResultData
from distflow.model.table import Table

Routing = dict[str, pa.Table]

_ROUNDING = 1e-12


class FlowLabels:
    """Says whose each flow is: a source's, a source's within a class of vehicle, or a commodity's.

    A flow is known by the row of one of its demands. The rows after the last stand for the commodities of `supplies`.
    """

    def __init__(self, model: Model, roads: Roads | None, is_chain: bool = False) -> None:
        self.network, self.labels = model.network.unsplit, dict[str, pa.Array]()
        if is_chain or has_commodities(model):
            commodities = parse_commodities(model)
            self.group = block = commodities.block_of_rows()
            leader = np.append(commodities.row[commodities.first[:-1]], np.zeros(len(commodities), np.int64))
            self.labels["commodity"] = commodities.names.take(block)
            self.labels["demand"] = pa.array(leader[block], mask=block >= commodities.pair_blocks)
            return
        self.group = source = model.demands.source
        self.labels["source"] = _coded(source, self.network.nodes.values)
        if roads is not None and (member := road_layers(roads, len(source)).member) is not None:
            self.labels["vehicle_class"] = pa.array([each.name for each in roads.classes]).take(member)
            self.group = member * len(self.network.nodes) + source

    def table(self, parts: Sequence[SourceLoads]) -> pa.Table:
        """The passages of a split network are left out."""
        none = SourceLoads(np.zeros(0, np.int64), np.zeros(1, np.int64), np.zeros(0, np.uint32), np.zeros(0))
        demand = np.concatenate([np.repeat(own.demand, np.diff(own.first)) for own in (none, *parts)])
        arc, flow = (np.concatenate(columns) for columns in list(zip(none, *parts, strict=True))[2:])
        if not (is_own := arc < 2 * len(self.network.tail)).all():
            demand, arc, flow = demand[is_own], arc[is_own], flow[is_own]
        columns = {name: label.take(demand) for name, label in self.labels.items()}
        columns |= {"edge": (arc >> 1).view(np.int32), "flow": flow}
        return pa.table(columns | ({"backward": flow * (arc & 1)} if self.network.undirected.any() else {}))

    def flows_of(self, tables: Mapping[str, pa.Table], source: Ints) -> pa.Table:
        """From a solution's own `paths` and `flows`. `source` is each demand's."""
        parts = [self.table([self._summed(tables["paths"], source)] if "paths" in tables else [])]
        if "flows" in tables:
            flows = tables["flows"]
            if "demand" not in flows.column_names:
                flows = flows.append_column("demand", pa.nulls(len(flows), pa.int64()))
            parts.append(flows.select(parts[0].column_names).cast(parts[0].schema))
        return pa.concat_tables(parts)

    def _summed(self, paths: pa.Table, source: Ints) -> SourceLoads:
        from scipy.sparse import csr_array  # It is slow to import, and most solves do without.

        network, demand, edges = self.network, paths["demand"].to_numpy(), pc.list_flatten(paths["edges"]).to_numpy()
        hops = pc.list_value_length(paths["edges"]).to_numpy()
        first, arcs = offsets(hops), 2 * edges.astype(np.int64)
        if network.undirected.any():
            # Each step swaps one end for the other, so the node before it is a running XOR from the source.
            swaps = np.append(0, np.bitwise_xor.accumulate((network.tail ^ network.head)[edges]))
            arcs += swaps[:-1] ^ np.repeat(swaps[first[:-1]] ^ source[demand], hops) != network.tail[edges]
        _, leader, group = np.unique(self.group[demand], return_index=True, return_inverse=True)
        uses = csr_array((np.ones(len(arcs)), arcs, first), (len(hops), 2 * len(network.tail)))
        sends = csr_array((paths["flow"].to_numpy(), (group, np.arange(len(hops)))), (len(leader), len(hops)))
        sent = (sends @ uses).sorted_indices()
        return SourceLoads(demand[leader], sent.indptr, sent.indices.astype(np.uint32), sent.data)


def short_demands(amount: Floats, routed: Floats) -> pa.Table:
    short = np.flatnonzero(routed < amount * (1 - _ROUNDING))
    return pa.table({"demand": short, "routed": routed[short]})


def shipments(shipped: Floats) -> pa.Table:
    """The rows of the supplies that ship anything."""
    row = np.flatnonzero(shipped)
    return pa.table({"row": row, "shipped": shipped[row]})


def routing_rows(routing: Routing) -> int:
    """A routing's size, where four edges of a path count as a row."""
    edges = len(pc.list_flatten(routing["paths"]["edges"])) if "paths" in routing else 0
    return sum(map(len, routing.values())) + edges // 4


def routing_tables(scenarios: Scenarios, routings: Mapping[int, Routing]) -> dict[str, pa.Table]:
    names, parts = pa.array(scenarios.names, pa.string()), dict[str, list[pa.Table]]()
    for at, routing in sorted(routings.items()):
        for name, table in routing.items():
            scenario = _coded(np.full(len(table), at, np.int32), names)
            parts.setdefault(f"scenario_{name}", []).append(table.add_column(0, "scenario", scenario))
    return {name: pa.concat_tables(tables) for name, tables in parts.items()}


def stored_routings(record: ResultData, nodes: Ids, scenarios: Scenarios, like: Routing) -> list[Routing]:
    """The reverse of `routing_tables`, for a checkpoint of these scenarios, in the types of a fresh routing."""
    routings: list[Routing] = [{} for _ in scenarios.names]
    for name, fresh in like.items():
        table = Table(record.tables[f"scenario_{name}"], f"scenario_{name}.parquet")
        columns = [
            _coded(nodes.find(table.ids("source")), nodes.values)
            if own.name == "source"
            else table.data[own.name].cast(own.type)
            for own in fresh.schema
        ]
        number = Ids(pa.array(scenarios.names, pa.string())).find(table.ids("scenario"))
        cuts, data = (
            np.searchsorted(number, np.arange(len(scenarios) + 1)).tolist(),
            pa.table(columns, fresh.column_names),
        )
        for routing, begin, end in zip(routings, cuts, cuts[1:], strict=False):
            routing[name] = data.slice(begin, end - begin)
    return routings


def _coded(codes: Ints, values: pa.Array) -> pa.Array:
    return pa.DictionaryArray.from_arrays(codes.astype(np.int32, copy=False), values)
