"""The one place where a problem and its options become the engine's parts."""

from collections.abc import Callable, Sequence
from functools import cache, partial

import numpy as np

from distflow.blocks.paths.merging import Merged, merge_passages
from distflow.blocks.paths.path_shard import PathShard, ShardParts
from distflow.blocks.pricers.allowed import allowed_pricer
from distflow.blocks.pricers.limited import LimitedPricer
from distflow.blocks.pricers.pricer import PricerMaker
from distflow.blocks.pricers.shortest import ShortestPricer
from distflow.blocks.row_costs.curves import curves_of
from distflow.blocks.row_costs.delays import Delays
from distflow.blocks.row_costs.hinge import Hinge
from distflow.blocks.row_costs.row_cost import RowCost
from distflow.blocks.shortest.elimination import build_hierarchy
from distflow.blocks.shortest.search import SearchGraph
from distflow.blocks.utilities.linear import LinearUtility, RouteAll
from distflow.blocks.utilities.logarithmic import LogUtility
from distflow.blocks.utilities.utility import Utility
from distflow.coordinator.engine.batching import plan_batches, plan_teams, plan_turns
from distflow.coordinator.engine.limits.bought import BoughtLimits
from distflow.coordinator.engine.limits.fixed import FixedLimits
from distflow.coordinator.engine.limits.penalized import PenalizedLimits
from distflow.coordinator.engine.limits.rationed import RationedLimits
from distflow.coordinator.engine.limits.scaled import ScaledLimits
from distflow.coordinator.engine.limits.unlimited import NoLimits
from distflow.coordinator.engine.loop import Engine
from distflow.coordinator.engine.momentum_schedule import MomentumSchedule
from distflow.coordinator.engine.penalty_schedule import PenaltySchedule
from distflow.coordinator.engine.shards import ScenarioShards, Shards, Turns
from distflow.coordinator.hopeless import unless_hopeless
from distflow.coordinator.run import Run
from distflow.coordinator.shortening import UNDER_HINGES, Shortening
from distflow.coordinator.warm_start import Reusable, WarmStart, warm_start
from distflow.model.arrays import Floats, Ints
from distflow.model.flows.allowed_paths import open_paths
from distflow.model.flows.graph import Graph, Pairs, build_graph, cut_pairs
from distflow.model.flows.layers import Layering, commodity_layers, road_layers
from distflow.model.flows.network import Network
from distflow.model.routes.route_costs import route_costs
from distflow.results.expansion import Expansion, earlier_plan_prices
from distflow.runtime.job import Job
from distflow.runtime.pool import Pool

UTILITIES: dict[str, type[Utility]] = {"all": RouteAll, "linear": LinearUtility, "logarithmic": LogUtility}


def start(job: Job) -> Run:
    if job.settings.spec.adds_capacity:
        return plan_on_scenarios(job, Expansion(job, range(len(job.settings.scenarios)), earlier_plan_prices(job)))
    shards = build_shards(job, _priced(job), route_costs(job.model) if job.shortens else ())
    return run_on(shards, job, warm_start(job, shards.pool))


def reusable(job: Job) -> Reusable:
    """Turns would cut the shards anew, after which their paths would fit no other shards.

    Teams would gain nothing, as each thread has scenarios of its own.
    """
    shards = build_shards(job, _priced(job))
    shards.turns, shards.teams = Turns(), 1
    return Reusable(shards.pool, partial(run_on, shards), warm_start(job, shards.pool))


def run_on(shards: Shards, job: Job, start: WarmStart | None) -> Run:
    """A solve on shards that exist already. A pair that no path joins shows in its first round."""
    problem, pairs = job.settings.spec, job.model.demand_summary.pairs
    if job.roads is not None:
        return Engine(shards, NoLimits(job, shards), MomentumSchedule())
    schedule = PenaltySchedule(problem, pairs, shards, start)
    limits = penalized_limits(job, shards, start)
    limits.shortening = Shortening(job, UNDER_HINGES, is_warm=start is not None) if job.shortens else None
    engine = Engine(shards, limits, schedule)
    return unless_hopeless(job, shards.pool, lambda: engine) if problem.may_reject else engine


def penalized_limits(job: Job, shards: Shards, start: WarmStart | None) -> PenalizedLimits:
    problem = job.settings.spec
    return (ScaledLimits if problem.scales_limits else RationedLimits if problem.may_reject else FixedLimits)(
        job, shards, start
    )


def buy_on(shards: Shards, job: Job, expansion: Expansion) -> Engine:
    """The solve of an expansion, on shards that exist already."""
    return Engine(
        shards,
        BoughtLimits(job, shards, expansion),
        PenaltySchedule(job.settings.spec, len(expansion.outages.demands), shards, None),
    )


def build_shards(job: Job, priced: Ints | None = None, costs: Sequence[Floats] = ()) -> Shards:
    """Shards that divide the pairs among them. Every edge has a row, unless those that can have a price are given.

    With each layer's route `costs`, the shards can end on a short routing.
    """
    network, layering, row_cost = job.model.network, _layering(job), _row_cost(job)
    graph = build_graph(network)
    parts = job.model.cut(graph, job.shards)
    merged = _merged(job, graph)
    search_graph, batches, reaches_little = plan_batches(
        job, graph, parts, len(layering.layers), merged and merged.graph
    )
    utility = UTILITIES[job.settings.spec.utility]
    shard_parts = ShardParts(search_graph, layering.layers, row_cost, utility, batches, priced, reaches_little, costs)
    shard_parts = shard_parts._replace(merged=None if reaches_little else merged)
    pool = _pool(job, network, shard_parts, layering, parts)
    turns = plan_turns(job, search_graph, len(parts)) if layering.member is None else Turns()
    teams = 1 if reaches_little else plan_teams(job, len(parts), batches)  # A team's vectors have all the rows.
    return Shards(pool, row_cost, len(network.cost), turns, priced, teams)


def _merged(job: Job, graph: Graph) -> Merged | None:
    """Listed paths name their passages, so only searches can do without them."""
    network, whole = job.model.network, job.model.network.unsplit
    if job.roads is None or whole.turns is None or job.is_confined:
        return None
    is_exit, tail = np.zeros(len(network.through), np.bool_), network.tail[: len(whole.tail)]
    is_exit[tail] = tail != whole.tail
    return merge_passages(graph, is_exit, job.model.demand_summary.is_end)


def _priced(job: Job) -> Ints | None:
    """The edges that can have a price, unless all can."""
    edges = np.flatnonzero(job.model.network.limited) if job.roads is None else job.roads.varying
    return edges if len(edges) < len(job.model.network.cost) else None


def pricer_for(job: Job, network: Network) -> PricerMaker:
    allowed, limits = job.allowed, job.path_limits
    if allowed is None:
        return ShortestPricer if limits is None else partial(LimitedPricer, limits)
    allowed = allowed if limits is None else allowed.only(limits.kept_by(allowed))
    return partial(allowed_pricer, open_paths(allowed, network))


def plan_on_scenarios(job: Job, expansion: Expansion) -> Engine:
    """Each of the expansion's scenarios is a shard, which holds all the pairs."""
    outages, network, layering = expansion.outages, expansion.buildable.network, _layering(job)
    graph, edges = build_graph(network), len(network.cost)
    (pairs,), scenarios = cut_pairs(outages.demands, graph, 1), expansion.scenarios
    by_matrix = cache(lambda matrix: pairs._replace(amount=scenarios.amount(job.model, matrix)[pairs.row]))
    parts = [by_matrix(number % scenarios.matrices) for number in expansion.numbers]
    layers = [layer._replace(cost=np.zeros(edges)) for layer in layering.layers]
    search_graph = SearchGraph(graph, build_hierarchy(graph, len(parts[0].source))).ready()
    pool = _pool(job, network, ShardParts(search_graph, layers, Hinge(), RouteAll, 1), layering, parts)
    cut_off = pool.scatter(PathShard.close_edges, [(own,) for own in expansion.closed])
    expansion.lost = [outages.of(*each, None) for each in zip(expansion.numbers, cut_off, strict=True)]
    return buy_on(ScenarioShards(pool, Hinge(), edges), job, expansion)


def pricing_shard(job: Job, network: Network) -> Callable[[], PathShard]:
    """The maker of a shard of all the pairs that only finds paths, for a method that holds the flows itself."""
    graph, layering = build_graph(network), _layering(job)
    (pairs,) = cut_pairs(job.model.demands, graph, 1)
    search_graph = SearchGraph(graph, build_hierarchy(graph, len(pairs.source))).ready()
    parts = ShardParts(search_graph, layering.layers, Hinge(), RouteAll, 1)
    member = None if layering.member is None else layering.member[pairs.row]
    pairs = pairs._replace(amount=np.ones(len(pairs.row)))
    return partial(PathShard, parts, pairs, member, pricer_for(job, network), (job.settings.seed, 0))


def _pool(job: Job, network: Network, shard_parts: ShardParts, layering: Layering, parts: Sequence[Pairs]) -> Pool:
    pricer = pricer_for(job, network)
    members = (None if layering.member is None else layering.member[part.row] for part in parts)
    seeds = ((job.settings.seed, number) for number in range(len(parts)))
    each = zip(parts, members, seeds, strict=True)
    return job.runtime.pool(
        [partial(PathShard, shard_parts, part, member, pricer, seed) for part, member, seed in each]
    )


def _layering(job: Job) -> Layering:
    if job.roads is not None:
        return road_layers(job.roads, job.model.demand_summary.pairs)
    return commodity_layers(job.model, job.settings.spec.uses_costs)


def _row_cost(job: Job) -> RowCost:
    """The system optimum is the equilibrium of the marginal delays."""
    return Hinge() if job.roads is None else Delays(curves_of(job.roads, job.settings.spec.is_tolled))
