"""Solves that keep to allowed paths, against HiGHS on the path formulation."""

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import distflow
from distflow.model.problems import PROBLEMS
from distflow.solving.methods import SOLVERS
from tests.support.allowed_paths import path_optimum
from tests.support.oracle import random_tables
from tests.support.solving import FLOW_PROBLEMS, assert_brackets, solved, too_long
from tests.support.thread_workers import assert_same_result

TWO_WAYS = {
    "edges": {"tail": [*"aab"], "head": [*"cbc"], "capacity": [1, 2, 2], "cost": [1, 1, 1]},
    "demands": {"source": ["a"], "sink": ["c"], "demand": [3]},
}
BY_B = TWO_WAYS | {"allowed_paths": {"demand": [0], "edges": [[1, 2]]}}
MORE_COLUMNS = {"expansion": {"expansion_cost": [1, 1, 1]}}


def sample(seed, problem):
    rejects = PROBLEMS[problem].may_reject
    tables = random_tables(seed, pairs=30, load=2 if rejects else 0.4, uncapped=rejects and seed % 4 == 3)
    if seed % 3 == 2:
        tables["nodes"]["capacity"] = np.random.default_rng(seed).choice([np.inf, np.inf, 5, 9], 12)
    return tables


@pytest.mark.parametrize("problem", FLOW_PROBLEMS)
@pytest.mark.parametrize("seed", range(12))
def test_it_agrees_with_highs(seed, problem):
    tables, method = sample(seed, problem), "column-generation" if seed % 6 == 5 else "multipliers"
    options = {"k_paths": 2 + seed % 3, "disjoint": seed % 4 == 1, "shards": 1 + seed % 3, "overload": 0}
    result = solved(tables, problem, method=method, callback=too_long, **options)
    assert_brackets(result, path_optimum(tables, result.allowed_paths, problem))


@pytest.mark.parametrize("problem", [*FLOW_PROBLEMS, "fair"])
def test_paths_as_a_table_or_as_a_list_give_the_same_result(problem):
    tables = sample(2, problem)
    made = solved(tables, problem, k_paths=3)
    listed = list(zip(*made.allowed_paths.to_pydict().values(), strict=True))
    assert solved(tables | {"allowed_paths": made.allowed_paths}, problem).paths == made.paths
    assert solved(tables, problem, allowed_paths=listed).paths == made.paths


def test_fair_rates_on_all_paths_are_the_free_ones_and_on_one_are_lower():
    tables = random_tables(1, nodes=5, pairs=8, load=6)
    free, every, one = (solved(tables, "fair", gap=1e-6, k_paths=count).objective for count in (None, 1000, 1))
    assert one < 0.99 * free
    assert every == pytest.approx(free, rel=2e-6)


@pytest.mark.parametrize("problem", ["min-cost", "fair"])
def test_ray_gives_the_same_bits(problem, two_actors):
    tables, options = sample(2, problem), {"k_paths": 3, "shards": 3}
    assert_same_result(solved(tables, problem, **options), solved(tables, problem, **options, **two_actors))


def test_a_path_on_a_closed_edge_is_kept_but_not_used():
    edges = TWO_WAYS["edges"] | {"capacity": [1, 0, 2]}
    result = solved(TWO_WAYS | {"edges": edges}, "max-flow", allowed_paths=[(0, [1, 2]), (0, [0]), (0, [0])])
    assert (round(result.objective, 3), len(result.allowed_paths)) == (1, 3)


def test_demand_that_fits_only_off_the_paths_is_infeasible():
    result = solved(BY_B, "min-cost")
    assert (result.status, result.feasible_share) == ("infeasible", pytest.approx(2 / 3, rel=1e-3))
    assert sorted((short["edge"], round(short["needed"], 6)) for short in result.short_edges) == [(1, 3), (2, 3)]
    twice = TWO_WAYS | {"demands": {name: 2 * [column[0]] for name, column in TWO_WAYS["demands"].items()}}
    pathless = solved(twice, "concurrent", allowed_paths=[(1, [0])]).unreachable
    assert pathless == [{"demand": 0, "source": "a", "sink": "c"}]


@pytest.mark.parametrize("problem", ["concurrent", "fair"])
def test_a_checkpoint_goes_on_as_if_never_stopped(problem, tmp_path):
    tables, options = sample(2, problem), {"k_paths": 3, "shards": 2, "gap": 1e-7}
    solved(tables, problem, checkpoint=tmp_path, callback=lambda seen: seen.round >= 4, **options)
    resumed = solved(tables, problem, checkpoint=tmp_path, **options)
    assert resumed.resumed_from_round == 4
    assert resumed.paths == solved(tables, problem, **options).paths


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ((TWO_WAYS, {"k_paths": 2}), (TWO_WAYS, {})),
        ((TWO_WAYS, {"k_paths": 2}), (TWO_WAYS, {"k_paths": 2, "disjoint": True})),
        ((BY_B, {}), (TWO_WAYS | {"allowed_paths": {"demand": [0], "edges": [[0]]}}, {})),
    ],
)
def test_a_checkpoint_of_other_paths_is_refused(first, second, tmp_path):
    options = {"method": "multipliers", "checkpoint": tmp_path, "time_limit": 0}
    solved(first[0], "max-flow", **first[1], **options)
    with pytest.raises(distflow.InputError, match="this is a checkpoint of"):
        solved(second[0], "max-flow", **second[1], **options)


@pytest.mark.parametrize("problem", ["concurrent", "max-flow"])
def test_a_warm_start_keeps_the_paths_that_are_allowed(problem):
    tables = sample(2, problem)
    cold = solved(tables, problem, k_paths=2)
    warm = solved(tables, problem, k_paths=2, warm_start=cold, shards=2, time_limit=0)
    assert warm.objective == pytest.approx(cold.objective, rel=1e-9)
    narrowed = solved(tables, problem, k_paths=2, warm_start=solved(tables, problem))
    assert narrowed.objective == pytest.approx(cold.objective, rel=2e-4)


@pytest.mark.parametrize(
    ("method", "problem"), sorted({(s.method, name) for s in SOLVERS if not s.plans_as for name in s.problems})
)
def test_every_method_keeps_to_the_paths_or_refuses_them(method, problem):
    for tables, options in ((BY_B, {}), (TWO_WAYS, {"k_paths": 1})):
        if method in ("multipliers", "column-generation", "garg-konemann", "gradient-projection") and (
            not PROBLEMS[problem].is_program and (method, problem) != ("column-generation", "expansion")
        ):
            tables = tables | {"edges": tables["edges"] | MORE_COLUMNS.get(problem, {})}
            result = solved(tables, problem, method=method, gap=0.01, **options)
            assert result.paths["edges"].to_pylist() == result.allowed_paths["edges"].to_pylist()
        else:
            with pytest.raises(distflow.InputError, match="allowed paths"):
                solved(tables, problem, method=method, **options)


@pytest.mark.parametrize(
    ("tables", "options", "cause"),
    [
        (BY_B, {"limit": {"cost": 5}}, "allowed"),
        (BY_B, {"k_paths": 2}, "both allowed_paths and --k-paths"),
        (TWO_WAYS, {"disjoint": True}, "needs --k-paths"),
        (TWO_WAYS, {"k_paths": 0}, "at least 1"),
        (TWO_WAYS, {"k_paths": 10**6}, "at most 1,000"),
        (TWO_WAYS | {"commodity_edges": {"commodity": [0], "edge": [0], "capacity": [1]}}, {"k_paths": 1}, "own limit"),
    ],
)
def test_what_does_not_go_with_them_is_refused(tables, options, cause):
    with pytest.raises(distflow.InputError, match=cause):
        solved(tables, "min-cost", **options)


def test_a_negative_cost_cannot_rank_paths():
    with pytest.raises(distflow.InputError, match=r"row 1, column 'cost': --k-paths ranks"):
        solved(TWO_WAYS | {"edges": TWO_WAYS["edges"] | {"cost": [1, -1, 1]}}, "max-flow", k_paths=1)


@pytest.mark.parametrize(
    ("options", "fault"),
    [({}, "not confined"), ({"k_paths": 2}, "does not allow")],
)
def test_verify_holds_a_result_to_the_instances_paths(options, fault):
    assert fault in distflow.verify(distflow.Instance(**BY_B), solved(TWO_WAYS, "max-flow", **options)).fault


def test_verify_notices_that_an_allowed_path_was_left_out():
    both = distflow.Instance(**TWO_WAYS, allowed_paths={"demand": [0, 0], "edges": [[0], [1, 2]]})
    assert "lacks a path" in distflow.verify(both, solved(BY_B, "max-flow")).fault


def test_verify_notices_that_the_cheapest_path_was_left_out(tmp_path):
    solved(TWO_WAYS, "max-flow", k_paths=1, out=tmp_path / "out")
    pq.write_table(pa.table(BY_B["allowed_paths"]), tmp_path / "out" / "allowed_paths.parquet")
    assert "cheapest path of demand 0" in distflow.verify(distflow.Instance(**TWO_WAYS), tmp_path / "out").fault


def test_the_report_says_that_the_flow_was_confined():
    assert "On the allowed paths, the network carries 2" in solved(BY_B, "max-flow", gap=1e-9)._repr_html_()


def test_demands_in_parts_and_paths_that_are_streamed_out(tmp_path, monkeypatch):
    tables, folder = sample(2, "max-flow"), tmp_path / "in"
    (folder / "demands.parquet").mkdir(parents=True)
    for name in ("edges", "nodes"):
        pq.write_table(pa.table(tables[name]), folder / f"{name}.parquet")
    for part in range(2):
        pq.write_table(
            pa.table(tables["demands"]).slice(15 * part, 15), folder / f"demands.parquet/part-{part}.parquet"
        )
    monkeypatch.setattr("distflow.results.gather.STREAMED_PAIRS", 1)
    written = solved(folder, "max-flow", k_paths=3, shards=2, out=tmp_path / "out")
    assert written.paths == solved(tables, "max-flow", k_paths=3, shards=2).paths
