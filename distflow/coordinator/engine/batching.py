"""How shards are cut into batches, teams and turns. It depends on the instance alone, and not on the machine."""

from collections.abc import Sequence

import numpy as np

from distflow.blocks.shortest.elimination import build_hierarchy
from distflow.blocks.shortest.reach import reach
from distflow.blocks.shortest.search import SearchGraph, in_whole_batches
from distflow.coordinator.engine.shards import Turns
from distflow.coordinator.multipliers.tuning import TUNING
from distflow.jit.simd import LANES
from distflow.model.flows.graph import Graph, Indices, Pairs
from distflow.runtime.job import Job


def plan_batches(
    job: Job, graph: Graph, parts: Sequence[Pairs], layers: int, searched: Graph | None = None
) -> tuple[SearchGraph, int, bool]:
    """The search graph, a shard's batches in each layer, and whether a batch reaches little of the network.

    Batches that reach little search graphs of their own, so nothing is then prepared for searches of the whole.
    Those are in the graph `searched`, if one is given.
    """
    if count := _batches_that_reach_little(job, graph, parts[0].source, len(parts), layers):
        return SearchGraph(graph, build_hierarchy(graph, 0)), count, True
    graph = searched or graph
    search_graph = SearchGraph(graph, build_hierarchy(graph, max(len(part.source) for part in parts))).ready()
    return search_graph, _batches(_round_milliseconds(job) / len(parts) / layers, len(job.model.network.cost)), False


def plan_turns(job: Job, graph: SearchGraph, shards: int) -> Turns:
    """The turns that a round could have. Only a hierarchy makes the bound's own search cheap enough."""
    if not (job.settings.spec.may_overload and not job.is_confined and len(graph.hierarchy.order)):
        return Turns()
    demands, edges, (fewest, most) = job.model.demand_summary, len(job.model.network.cost), TUNING.turns
    least_pairs = max(TUNING.turn_pairs, TUNING.turn_pairs_per_edge * np.count_nonzero(job.model.network.limited))
    turns = int(min(demands.pairs / least_pairs, np.count_nonzero(demands.per_source) / TUNING.turn_sources) / shards)
    if turns < fewest:
        return Turns()
    turns, milliseconds = min(turns, most), _round_milliseconds(job) / shards
    return Turns(turns, turns * _batches(TUNING.crowded_work * milliseconds / turns, edges))


def plan_teams(job: Job, shards: int, batches: int) -> int:
    """How many teams each shard has.

    Teams must agree by exchanges. Several shards pay for those anyway. A lone shard has teams only where the exchanges
    cost next to nothing: under limits and costs, and with pairs enough for the most teams.
    """
    edges = len(job.model.network.cost) if job.roads is not None else np.count_nonzero(job.model.network.limited)
    by_pairs = job.model.demand_summary.pairs / (TUNING.team_pairs_per_row * max(int(edges), 1))
    most = min(by_pairs, _round_milliseconds(job) / TUNING.team_milliseconds) / shards
    teams = 1 << (int(np.clip(most, 1, min(batches, TUNING.most_teams))).bit_length() - 1)
    return teams if shards > 1 or (job.settings.spec.may_overload and most >= TUNING.most_teams) else 1


def _batches_that_reach_little(job: Job, graph: Graph, sources: Indices, shards: int, layers: int) -> int:
    """How many a layer of a shard with these sources has, judged from the middle one. 0 if batches reach too much."""
    if job.is_confined or len(graph.out.edge) < TUNING.batch_edges or not len(sources):
        return 0
    if (found := reach(graph, sources[len(sources) // 2 :][:LANES], layers)) is None:
        return 0
    arcs, vertices = len(found[0]), found[1]
    count = _batches(_round_milliseconds(job, vertices, arcs) / shards / layers, arcs)
    while count:
        runs = [(begin, end) for begin, end in in_whole_batches(len(sources), count) if begin < end]
        if reach(graph, sources[slice(*runs[len(runs) // 2])], len(runs) * layers) is not None:
            break
        count //= 2
    return count


def _round_milliseconds(job: Job, nodes: int = 0, labels: int = 0) -> float:
    """A rough guess at the work of a round, if a source reaches so many nodes and sets so many labels, or else all."""
    demands, nodes = job.model.demand_summary, nodes or len(job.model.network.through)
    step, label = TUNING.step_milliseconds, TUNING.label_milliseconds
    work = step * demands.pairs * nodes**0.5 + label * np.count_nonzero(demands.per_source) * (labels or nodes)
    return float(work) * (1.0 if job.settings.spec.uses_costs else TUNING.crowded_work)


def _batches(milliseconds: float, edges: int) -> int:
    """A power of two, which the usual numbers of threads divide."""
    least = TUNING.batch_milliseconds * (1 + edges / TUNING.batch_edges)
    return 1 << (int(np.clip(milliseconds / least, 1, TUNING.most_batches)).bit_length() - 1)
