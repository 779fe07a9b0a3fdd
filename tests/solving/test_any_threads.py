"""The number of threads changes no number. Tasks are made tiny, so that small instances have many to share."""

import operator
import os
import subprocess
import sys
import threading
import time
from dataclasses import asdict, replace
from functools import partial, wraps

import numpy as np
import pytest

import distflow
from distflow.api.generate import generate
from distflow.blocks.allowed import making
from distflow.blocks.commodities import commodity_shard
from distflow.blocks.cycles import cycle_shard
from distflow.blocks.increments import increment_shard
from distflow.blocks.paths.path_shard import PathShard
from distflow.blocks.programs import sparse
from distflow.blocks.sources import origin_shard, source_flows, visitor
from distflow.coordinator.grigoriadis_khachiyan import pairs
from distflow.coordinator.multipliers.tuning import TUNING
from distflow.runtime import threads
from distflow.solving import checkpointing
from distflow.solving.studies import failures
from examples.machines import Job
from tests.support.every_solver import ROWS, each_of, example
from tests.support.linear_programs import seeded
from tests.support.oracle import random_tables

SIZE = {"nodes": 40, "pairs": 90}
SEQUENTIAL = {"simplex", "push-relabel", "ipm"}


@pytest.fixture
def shared(monkeypatch):
    """The modules whose tasks a second thread has taken, and "shards" if it has taken a whole shard.

    The caller waits for that once in each function, unless the other threads may be busy.
    """
    for owner, name, value in [
        (threads, "LEAST_TASK_SECONDS", 0),
        (TUNING, "batch_milliseconds", 1e-6),
        (TUNING, "most_batches", 8),
        (origin_shard, "RUN_SIZE", 1),
        (increment_shard, "RUN_SIZE", 100),
        (making, "RUN_SIZE", 100),
        (commodity_shard, "TASK_ARCS", 1000),
        (cycle_shard, "BATCH_WORK", 1000),
        (source_flows, "BATCH_VARIABLES", 1000),
        (sparse, "RUN_ENTRIES", 10),
    ]:
        monkeypatch.setattr(owner, name, value)
    modules, events, running = set(), {}, []
    plain_map, plain_run = threads.Threads.map, threads.Threads.run

    def watching(function, name, module):
        caller, is_taken = threading.get_ident(), events.setdefault(name, threading.Event())
        patience = 0 if running else 10

        def task(item):
            if threading.get_ident() != caller:
                modules.add(module)
                is_taken.set()
            is_taken.wait(patience)
            return function(item)

        return task

    def watched_map(self, function, items):
        if self.cores == 1 or len(items) < 2:
            return plain_map(self, function, items)
        named = getattr(function, "func", function)
        return plain_map(self, watching(function, named.__qualname__, named.__module__.rpartition(".")[2]), items)

    def watched_run(self, tasks):
        if self.cores == 1 or len(tasks) < 2:
            return plain_run(self, tasks)
        if tasks[0].func.__name__ != "timed":
            tasks = [partial(watching(operator.call, "shards", "shards"), task) for task in tasks]
        running.append(tasks)
        try:
            return plain_run(self, tasks)
        finally:
            running.pop()

    monkeypatch.setattr(threads.Threads, "map", watched_map)
    monkeypatch.setattr(threads.Threads, "run", watched_run)
    return modules


def until(number):
    return lambda progress: progress.round >= number


def content(result):
    """All tables, as text that has every bit, and the summary. Times and the count of threads are left out."""
    summary, tables = result._record.summary, result._record.tables
    found = {name: value for name, value in summary.items() if name != "seconds"}
    found["settings"] = summary["settings"] | {"threads": None}
    for name, table in tables.items():
        found["table", name] = repr(
            table.select([each for each in table.column_names if each != "seconds"]).to_pydict()
        )
    return found


def alike(solve, *arguments, **options):
    one, three = (solve(*arguments, threads=count, **options) for count in (1, 3))
    assert content(one) == content(three)
    return three


def module_with_tasks(solver, problem):
    if "dantzig_wolfe" in solver.module:
        return "linear_shard"
    if problem == "expansion":
        return "shards"
    if module := {"program": "sparse", "commodities": "commodity_shard", "chain": "cycle_shard"}.get(solver.shape):
        return module
    own = {"potential": "origin_shard", "garg-konemann": "increment_shard"}
    return "source_flows" if solver.method.startswith("nesterov") else own.get(solver.method, "path_shard")


@each_of(ROWS)
def test_every_method(row, shared):
    is_sequential = row.solver.method in SEQUENTIAL
    instance, problem, options = example(row, **({} if is_sequential else SIZE))
    result = alike(distflow.solve, instance, problem, callback=until(4), **options)
    assert distflow.verify(instance, result)
    assert is_sequential or module_with_tasks(*row) in shared


def test_turns(shared, monkeypatch):
    for name, value in {"turn_pairs": 1, "turn_pairs_per_edge": 0, "turn_sources": 0.5, "crowded": 0}.items():
        monkeypatch.setattr(TUNING, name, value)
    begun, begin = [], PathShard.begin_turns
    monkeypatch.setattr(PathShard, "begin_turns", wraps(begin)(lambda *args: begun.append(1) or begin(*args)))
    alike(distflow.solve, distflow.Instance(**generate("grid", 144, 1500)), "min-cost")
    assert begun and "path_shard" in shared


@pytest.mark.parametrize(
    ("problem", "shards"), [("min-cost", 1), ("min-cost", 2), ("concurrent", 2), ("fair", 2), ("equilibrium", 2)]
)
def test_teams(shared, monkeypatch, problem, shards):
    instance = distflow.Instance(**generate("grid", 81, 400, load=4.0 if problem == "fair" else 1.0))
    options = {"shards": shards, "gap": 1e-3} | ({"method": "multipliers"} if problem == "concurrent" else {})
    without = distflow.solve(instance, problem, threads=1, **options)
    for name, value in {"team_pairs_per_row": 1e-3, "team_milliseconds": 1e-6}.items():
        monkeypatch.setattr(TUNING, name, value)
    assert "equilibration" not in shared
    result = alike(distflow.solve, instance, problem, **options)
    assert "equilibration" in shared or shards > 1
    assert result.status == "optimal" and distflow.verify(instance, result)
    assert result.objective != without.objective
    assert result.objective == pytest.approx(without.objective, rel=2e-3)


@pytest.mark.parametrize(
    ("problem", "load", "part_size"), [("concurrent", 1.0, 1200), ("concurrent", 1.0, 30), ("max-flow", 4.0, 60)]
)
def test_searches_that_lag_behind_the_shifts(monkeypatch, problem, load, part_size):
    instance, options = (
        distflow.Instance(**generate("grid", 144, 1500, load=load)),
        {"method": "potential", "gap": 1e-3},
    )
    without = distflow.solve(instance, problem, threads=1, **options)
    shifts, parts, make = origin_shard.ShiftTuning(lag=1.0, part_size=part_size), set(), visitor.Visitor
    monkeypatch.setattr(pairs, "TUNING", replace(pairs.TUNING, shifts=shifts))
    monkeypatch.setattr(origin_shard, "Visitor", lambda *args: parts.add(args[1]) or make(*args))
    result = alike(distflow.solve, instance, problem, **options)
    assert result.status == "optimal" and distflow.verify(instance, result)
    assert result.objective != without.objective and parts == {{1200: 1, 60: 2, 30: 4}[part_size]}
    assert result.objective == pytest.approx(without.objective, rel=2e-3)
    monkeypatch.setattr(visitor, "FIRST_ROOM", 4)
    assert content(distflow.solve(instance, problem, threads=2, **options)) == content(result)
    if problem == "concurrent" and parts != {1}:  # In max-flow the parts' values are added up in another order.
        monkeypatch.setattr(pairs, "TUNING", replace(pairs.TUNING, shifts=replace(shifts, part_size=1200)))
        assert content(distflow.solve(instance, problem, threads=2, **options)) == content(result)


@pytest.mark.parametrize("disjoint", [False, True])
def test_made_paths(shared, disjoint, monkeypatch):
    instance, options = distflow.Instance(**random_tables(1, **SIZE)), {"k_paths": 3, "disjoint": disjoint}
    result = alike(distflow.solve, instance, "max-flow", method="garg-konemann", callback=until(2), **options)
    assert {"making", "increment_shard"} <= shared
    monkeypatch.setattr(making, "RUN_SIZE", 10**9)
    assert result.allowed_paths == distflow.solve(instance, "max-flow", time_limit=0, **options).allowed_paths


def test_skims_and_the_proportional_split(shared):
    instance = distflow.Instance(**random_tables(1, plain=True, **SIZE))
    result = distflow.solve(instance, "equilibrium", gap=1e-2)
    edge = int(result.edges["flow"].to_numpy().argmax())
    assert distflow.skim(instance, result, threads=3) == distflow.skim(instance, result, threads=1)
    assert distflow.select_link(result, edge, threads=3) == distflow.select_link(result, edge, threads=1)
    assert {"skims", "shard_work"} <= shared


@pytest.mark.parametrize(
    ("problem", "method"),
    [("concurrent", "potential"), ("max-flow", "multipliers"), ("min-cost", "auto"), ("equilibrium", "auto")],
)
def test_a_study_of_failures_whatever_the_timing(shared, problem, method, monkeypatch):
    instance = distflow.Instance(**random_tables(5, plain=True, load=0.7, **SIZE))
    options = {"method": method, "gap": 1e-2, "failures": {"scenario": list("abcdefghi"), "edge": range(0, 36, 4)}}
    result = alike(distflow.solve, instance, problem, **options)
    monkeypatch.setattr(failures, "SPELLS", (0.0, 0.0))
    assert content(distflow.solve(instance, problem, threads=2, **options)) == content(result)
    assert "shards" in shared and result.rounds == 10


@pytest.mark.parametrize("method", ["multipliers", "potential", "nesterov", "nesterov-pl"])
def test_blocks(shared, method):
    blocks = [
        distflow.LinearBlock(np.diag(hours), A_eq=[[1, 1, 1]], b_eq=[1]) if method == "nesterov-pl" else Job("", hours)
        for hours in np.random.default_rng(0).uniform(1, 9, (4, 3))
    ]
    alike(distflow.solve_blocks, blocks, "min-max", at_most=[1, 2, 3], method=method, callback=until(3))
    assert "user_shards" in shared


def test_a_block_that_is_listed_several_times_has_one_caller_at_a_time(shared):
    class Exclusive(Job):
        def best(self, price, cost_weight):
            assert vars(self).setdefault("caller", threading.get_ident()) == threading.get_ident()
            time.sleep(1e-3)
            del self.caller
            return super().best(price, cost_weight)

    one, other = Exclusive("one", np.array([1.0, 2])), Exclusive("other", np.array([2.0, 1]))
    result = distflow.solve_blocks([one, one, one, other, other, other], "min-max", at_most=[1, 1], threads=3)
    assert result.objective == pytest.approx(3, rel=1e-4) and "user_shards" in shared


@pytest.mark.parametrize("shards", [None, 3])
def test_a_linear_program(shards):
    one, three = (asdict(distflow.solve_lp(*seeded(0), threads=count, shards=shards)) for count in (1, 3))
    assert one["status"] == "optimal"
    np.testing.assert_equal(one, three)


SAVED_WHOLE = [row for row in ROWS if row.solver.method not in SEQUENTIAL and "dantzig_wolfe" not in row.solver.module]
SAVED_WHOLE = [row for row in SAVED_WHOLE if not row.solver.plans_as and "arcs" not in row.solver.module]


@each_of([row for row in SAVED_WHOLE if row.problem == row.solver.problems[0]])
def test_a_checkpoint_of_two_threads_goes_on_whole_with_one(row, shared, tmp_path):
    instance, problem, options = example(row, **SIZE)
    options |= {"gap": 1e-9}
    first = distflow.solve(instance, problem, threads=2, checkpoint=tmp_path, callback=until(1), **options)
    resumed = distflow.solve(instance, problem, threads=1, checkpoint=tmp_path, callback=until(3), **options)
    expected = distflow.solve(instance, problem, threads=1, callback=until(3), **options)
    assert resumed.summary["resumed_from_round"] == (1 if first.status == "stopped" else None)
    assert content(resumed)["table", "history"] == content(expected)["table", "history"]


def test_a_checkpoint_of_another_release_with_a_shard_for_each_thread_goes_on_from_its_result(tmp_path, monkeypatch):
    instance, options = distflow.Instance(**generate("grid", 100, 600)), {"checkpoint": tmp_path, "threads": 4}
    with monkeypatch.context() as earlier:
        earlier.setattr(checkpointing, "_release", lambda: "earlier")
        distflow.solve(instance, "min-cost", shards=4, callback=until(3), **options)
    result = distflow.solve(instance, "min-cost", **options)
    assert (result.status, result.summary["resumed_from_round"], result.summary["shards"]) == ("optimal", 3, 1)
    assert distflow.verify(instance, result)


PROBE = """
import numpy as np, pyarrow as pa, distflow, hashlib, sys
from scipy.sparse import random_array
from distflow.api.generate import generate
pa.set_cpu_count(int(sys.argv[1]))
grid, random = generate("grid", 3000, 12_000), np.random.default_rng(0)
one_pair = distflow.Instance(grid["edges"], grid["demands"].slice(0, 1))
for instance, problem, method in [(distflow.Instance(**grid), "min-cost", "auto"), (one_pair, "max-flow", "ipm")]:
    result = distflow.solve(instance, problem, method=method, threads=1, callback=lambda row: row.round == 2)
    print(result.objective, result.gap, hashlib.sha256(repr(result.edges.to_pydict()).encode()).hexdigest())
matrix, cost = random_array((20, 12_000), density=0.1, rng=random), random.random(12_000)
solution = distflow.solve_lp(cost, matrix, matrix @ np.full(12_000, 0.5), upper=1, threads=1, time_limit=0)
print(solution.objective, hashlib.sha256(solution.x.tobytes()).hexdigest())
entries = dict(zip(("row", "column", "value"), (*matrix.coords, matrix.data)))
rows, columns = {"row": range(20), "at_most": np.full(20, 300)}, {"column": range(12_000), "value": cost}
program = distflow.Instance(matrix=entries, rows=rows, columns=columns | {"upper": np.ones(12_000)})
result = distflow.solve(program, "packing", threads=1, callback=lambda row: row.round == 3)
print(result.objective, result.gap)
"""


def test_the_threads_of_blas_and_arrow():
    """OpenBLAS splits a product of two vectors among its threads from 10,000 entries on."""
    one, two = (
        subprocess.check_output(
            [sys.executable, "-c", PROBE, count], env=os.environ | {"OPENBLAS_NUM_THREADS": count}, timeout=600
        )
        for count in "12"
    )
    assert one == two and len(one.splitlines()) == 4
