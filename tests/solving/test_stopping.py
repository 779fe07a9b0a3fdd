"""A time limit or a signal stops a solve inside a round. No test here depends on how long anything takes."""

import itertools
import math
import os
import signal
import time

import numpy as np
import pytest

import distflow
from distflow.blocks.commodities import commodity_shard
from distflow.model import stopping
from distflow.solving import checkpointing, methods
from tests.support.commodities import random_commodities
from tests.support.every_solver import ROWS, each_of, example
from tests.support.folders import CASES
from tests.support.oracle import random_tables
from tests.support.scenarios import forged
from tests.support.solving import solved
from tests.support.thread_workers import ThreadWorkers, assert_same_result
from tests.support.timeless import LIMIT, Clock, cuts_of


@pytest.fixture
def clock(monkeypatch):
    return Clock(monkeypatch)


@each_of([row for row in ROWS if row.solver.method not in ("push-relabel", "simplex", "ecmp")])
def test_every_method_is_cut_short_inside_a_round_and_its_result_holds(row, clock):
    instance, problem, options = example(row)
    results = list(cuts_of(clock, instance, problem, gap=1e-7, shards=2, threads=1, **options))
    assert results[0].form == "none" and results[-1].form != "none"
    for result in results:
        assert distflow.verify(instance, result)


@pytest.mark.parametrize("options", [{"failures": "links"}, {"k_paths": 2}], ids=str)
def test_studies_and_allowed_paths_are_cut_short(clock, options):
    instance = distflow.Instance(**random_tables(2, plain=True))
    results = list(cuts_of(clock, instance, "concurrent", gap=1e-7, threads=1, **options))
    assert results[0].form == "none" and results[-1].form != "none"
    for result in results:
        assert distflow.verify(instance, result, failures=options.get("failures"))


def test_a_stop_as_auto_changes_method_keeps_what_the_first_method_found(clock, monkeypatch):
    monkeypatch.setattr(methods, "SMALL_PATIENCE", 1)
    instance, options = distflow.Instance(**random_tables(2, nodes=20, pairs=40, plain=True)), {"gap": 1e-9}
    ends = clock.round_ends(instance, "concurrent", threads=1, **options)
    first = next(n for n in itertools.count(1) if len(until(n, instance, "concurrent", **options).methods_run) > 1)
    for reading in range(ends[first - 2] + 2, ends[first - 1]):
        clock.expire_at(reading)
        result = solved(instance, "concurrent", time_limit=LIMIT, **options)
        assert result.objective == pytest.approx(result.history["objective"][-1].as_py(), rel=1e-12)


def until(number, instance, problem, **options):
    return distflow.solve(instance, problem, threads=1, callback=lambda progress: progress.round >= number, **options)


def test_no_commodity_is_priced_after_the_stop(clock, monkeypatch):
    """Not even for the conclusion, which takes the bound that its prices have already proved."""
    instance, late, respond = distflow.Instance(**random_commodities(1, load=1.0)), [], commodity_shard.respond
    ends = clock.round_ends(instance, "min-cost", method="gk-budget", gap=1e-9, threads=1, most=3)
    monkeypatch.setattr(commodity_shard, "respond", lambda *args: late.append(clock.has_expired) or respond(*args))
    clock.expire_at(ends[1] - 1)
    result = solved(instance, "min-cost", method="gk-budget", gap=1e-9, time_limit=LIMIT)
    assert (result.stop_reason, result.rounds) == ("time-limit", 1) and result.lower_bound is not None
    assert late and not any(late)


def test_a_result_without_a_flow_says_so_and_claims_nothing(clock, run, tmp_path):
    instance = CASES / "over-capacity"
    clock.expire_at(0)
    done = run("solve", instance, "--problem=concurrent", f"--time-limit={LIMIT}", "--out=out", "--csv")
    assert done.status == 4 and "no flow and no bound" in done.out
    assert run("verify", instance, "out").status == run("report", "out").status == 0
    result = distflow.read_result(tmp_path / "out")
    assert (result.rounds, result.objective, result.max_overload, result.edges) == (0, None, None, None)
    assert "before any solution" in result._repr_html_()
    assert solved(instance, "concurrent", warm_start=result).status == "optimal"
    for claim in ({"status": "optimal", "stop_reason": None}, {"objective": 1.0}, {"lower_bound": 0.5}):
        assert not distflow.verify(instance, forged(result, **claim))
    assert not distflow.verify(instance, forged(solved(instance, "concurrent"), **result.summary))


def test_a_time_limit_of_zero_is_one_whole_round(clock):
    clock.expire_at(0)
    result = solved(random_tables(2, plain=True), "concurrent", time_limit=0)
    assert (result.stop_reason, result.rounds, result.form) == ("time-limit", 1, "pairs")


@pytest.mark.parametrize("method", ["multipliers", "potential", "nesterov"])
@pytest.mark.parametrize("is_saved", [True, False])
def test_a_checkpoint_outlives_rounds_that_are_cut_short(clock, monkeypatch, tmp_path, method, is_saved):
    """With a save of the whole run from an earlier round, it goes on from there to the bit."""
    instance = distflow.Instance(**random_tables(2, nodes=20, pairs=40, plain=True))
    options = {"method": method, "gap": 1e-2 if method == "nesterov" else 1e-5}
    expected, ends = solved(instance, "concurrent", **options), clock.round_ends(instance, "concurrent", **options)
    monkeypatch.setattr(checkpointing, "FIRST_SECONDS", math.inf)
    if is_saved:
        until(2, instance, "concurrent", checkpoint=tmp_path, **options)
    for reading in (ends[2], 0):
        clock.expire_at(reading - 1)
        cut = solved(instance, "concurrent", checkpoint=tmp_path, time_limit=LIMIT, **options)
        assert (cut.stop_reason, cut.form) == ("time-limit", "pairs")
    result = solved(instance, "concurrent", checkpoint=tmp_path, **options)
    assert result.status == "optimal" and result.resumed_from_round >= 2
    if is_saved:
        assert_same_result(result, expected)


class Job:
    """Takes its hours of one of two machines. It refuses its call number `fatal`."""

    def __init__(self, hours, fatal=None):
        self.hours, self.fatal, self.calls = hours, fatal, 0

    def best(self, price, cost_weight):
        self.calls += 1
        if self.calls == self.fatal:
            self.fail()
        x = np.eye(2)[np.argmin(price * self.hours)]
        return x, x * self.hours

    def fail(self):
        raise AssertionError("called after the stop")


class SlowJob(Job):
    """On that call it sends the signal to the test's process, and works until the stop is due where it runs."""

    def __init__(self, hours, fatal, number):
        super().__init__(hours, fatal)
        self.signal = os.getpid(), number

    def fail(self):
        os.kill(*self.signal)
        assert any(stopping.is_stop_due() or time.sleep(0.01) for _ in range(60_000)), "the stop never came"


@pytest.mark.parametrize("where", ["one thread", "threads", "thread workers", "actors"])
@pytest.mark.parametrize(
    ("fatal", "number", "reason"), [(1, signal.SIGTERM, "terminated"), (5, signal.SIGINT, "interrupt")]
)
def test_a_signal_reaches_a_shard_between_two_slow_blocks(monkeypatch, request, where, fatal, number, reason):
    """The block after the one that waits is in the same call of the shard, and must never be asked again."""
    monkeypatch.setattr(stopping, "GRACE_SECONDS", 0.0)
    options = {"threads": 2 if where == "threads" else 1}
    if where == "thread workers":
        ThreadWorkers().install(monkeypatch)
        options = {"workers": 2}
    if where == "actors":
        options = request.getfixturevalue("two_actors")
    hours = np.random.default_rng(0).uniform(1, 9, (8, 2))
    blocks = [Job(own) for own in hours]
    blocks[5], blocks[6] = SlowJob(hours[5], fatal, number), Job(hours[6], fatal)
    result = distflow.solve_blocks(blocks, "min-max", at_most=[1, 1], gap=1e-12, shards=2, **options)
    assert (result.status, result.stop_reason) == ("stopped", reason)
    if fatal == 1:
        assert (result.rounds, result.objective, result.x) == (0, None, [])
    else:
        assert result.objective == pytest.approx(np.sum(result.x * hours, axis=0).max())
        assert result.lower_bound == pytest.approx((result.price * hours).min(axis=1).sum())
