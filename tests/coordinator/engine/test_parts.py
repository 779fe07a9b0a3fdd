"""The extensions that docs/architecture.md describes: a row cost, a pricer and a study, each of a few lines."""

import time

import numpy as np
import pytest
from scipy.optimize import brentq

import distflow
from distflow.blocks.paths.pair_shard import ReusableShard
from distflow.blocks.pricers.shortest import ShortestPricer
from distflow.blocks.row_costs.row_cost import Move
from distflow.coordinator.driver import drive
from distflow.coordinator.engine import compose
from distflow.model.settings import Settings
from distflow.runtime.job import Job
from distflow.runtime.threads import Threads
from distflow.solving.methods import choose
from tests.support.oracle import optimum, random_tables


class Exponential:
    """The row cost whose price is e^load − 1."""

    def price(self, argument):
        return np.expm1(argument)

    def integral(self, argument):
        return np.expm1(argument) - argument

    def view(self, point, negligible):
        return ExponentialView(point)

    def step_size(self, point, change, cost):
        def slope(step):
            return cost + self.price(point.argument + step * change) @ change

        return 1.0 if slope(1) <= 0 else 0.0 if slope(0) >= 0 else brentq(slope, 0, 1)


class ExponentialView:
    def __init__(self, point):
        self.point, self.moved, self.cost = point, np.zeros(len(point.rate)), 0.0

    def begin_pass(self, batches, is_full):
        pass

    def sweep(self, batch, is_full):
        bounds, edges, cost, main, flow, *_ = batch.open_choices.detours
        for detour in range(len(cost)):
            added, dropped = (edges[bounds[at] : bounds[at + 1]] for at in (2 * detour, 2 * detour + 1))
            rise = np.exp(self.point.argument + self.point.rate * self.moved)
            slope = cost[detour] + (rise[added] - 1).sum() - (rise[dropped] - 1).sum()
            step = np.clip(-slope / (rise[added].sum() + rise[dropped].sum()), -flow[detour], flow[main[detour]])
            flow[[detour, main[detour]]] += step, -step
            self.moved[added] += step
            self.moved[dropped] -= step
            self.cost += step * cost[detour]

    def move(self):
        return Move(self.moved, self.cost)


@pytest.mark.parametrize("shards", [1, 2])
def test_a_new_row_cost_reaches_its_equilibrium(monkeypatch, shards):
    monkeypatch.setattr(compose, "_row_cost", lambda job: Exponential())
    free = np.array([1.0, 2.0, 4.0])
    edges = {"tail": [0] * 3, "head": [1] * 3, "capacity": [1] * 3, "cost": free}
    instance = distflow.Instance(edges, {"source": [0], "sink": [1], "demand": [5]})
    result = distflow.solve(instance, "equilibrium", gap=1e-12, threads=1, shards=shards)
    flow = np.log1p(brentq(lambda time: np.log1p(time - free).sum() - 5, 4, 100) - free)
    assert result.status == "optimal" and result.edges["flow"].to_numpy() == pytest.approx(flow, rel=1e-5)
    assert result.objective == pytest.approx(free @ flow + Exponential().integral(flow).sum())


class CheapEdgesPricer(ShortestPricer):
    """Keeps off the edges that cost the most."""

    def distances(self, search, length):
        return super().distances(search, self.barred(length))

    def generate_columns(self, search, pairs, held, length, *rules):
        return super().generate_columns(search, pairs, held, self.barred(length), *rules)

    def barred(self, length):
        return np.where(self.cost == self.cost.max(), np.inf, length)


@pytest.mark.parametrize("seed", [1, 2])
def test_a_new_pricer_reaches_the_optimum_over_its_paths(monkeypatch, seed):
    monkeypatch.setattr(compose, "pricer_for", lambda job, network: CheapEdgesPricer)
    tables = random_tables(seed, plain=True, load=0.3)
    edges = tables["edges"]
    result = distflow.solve(distflow.Instance(**tables), "min-cost", gap=1e-6, threads=1)
    left = edges | {"capacity": edges["capacity"] * (edges["cost"] < edges["cost"].max())}
    assert result.objective == pytest.approx(optimum(tables | {"edges": left}, "min-cost"), rel=1e-5)
    assert result.objective > optimum(tables, "min-cost") * (1 + 1e-5)


@pytest.mark.parametrize("name", ["multipliers", "potential"])
def test_a_new_study_is_a_loop_over_one_set_of_shards(name):
    """How does the value of max-flow fall as one edge after another is closed?"""
    tables = random_tables(1, plain=True, load=3)
    model, settings = distflow.Instance(**tables)._model, Settings("max-flow", method=name, gap=1e-5)
    job = Job(model, settings, Threads(1), print)
    method = choose(model, settings).reusable(job)
    run = method.run(job, None)
    drive(run, settings, lambda _: None, time.perf_counter())
    start, paths = run.warm_start(), method.pool.call(ReusableShard.best_paths)
    method.pool.scatter(ReusableShard.set_intact, [(own,) for own in paths])
    for count in (2, 8, 5):
        method.pool.call(ReusableShard.close_edges, np.arange(count))
        ended = drive(method.run(job, start), settings, lambda _: None, time.perf_counter())
        capacity = tables["edges"]["capacity"] * (np.arange(len(model.network.tail)) >= count)
        truth = optimum(tables | {"edges": tables["edges"] | {"capacity": capacity}}, "max-flow")
        assert ended.status == "optimal" and ended.solution.objective == pytest.approx(truth, rel=2e-5)
