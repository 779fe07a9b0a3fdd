"""One suite over problems, methods and pools, against HiGHS on the edge formulation."""

import numpy as np
import pytest

import distflow
from tests.support.folders import CASES
from tests.support.oracle import optimum, random_tables
from tests.support.solving import FLOW_PROBLEMS, assert_brackets, solved

METHODS = [
    *[("multipliers", problem, 1e-4) for problem in FLOW_PROBLEMS],
    ("potential", "concurrent", 1e-3),
    ("potential", "max-flow", 1e-3),
    ("nesterov", "concurrent", 1e-2),
    ("nesterov", "max-flow", 1e-2),
    ("nesterov-pl", "concurrent", 2e-2),
    ("garg-konemann", "max-flow", 2e-2),
]


@pytest.mark.parametrize("problem", FLOW_PROBLEMS)
@pytest.mark.parametrize("seed", range(24))
def test_default_method_agrees_with_highs(problem, seed):
    tables = random_tables(seed, load=(0.5, 0.8, 2)[seed % 3], uncapped=problem == "max-flow" and seed % 2)
    result = solved(tables, problem, shards=1 + seed % 4)
    assert_brackets(result, optimum(tables, problem))
    assert result.status != "optimal" or result.max_overload <= 1e-9


@pytest.mark.parametrize(("method", "problem", "gap"), METHODS)
def test_each_method_agrees_with_highs_and_with_itself_on_ray(method, problem, gap, two_actors):
    tables = random_tables(100, load=0.8 if problem == "min-cost" else 3)
    settings = {"method": method, "gap": gap, "shards": 3, "seed": 7}
    here, there = solved(tables, problem, threads=2, **settings), solved(tables, problem, **settings, **two_actors)
    assert_brackets(here, optimum(tables, problem), gap)
    assert (here.workers, there.workers) == (0, 2)
    for name in ("edges", "demands", "paths"):
        assert getattr(here, name).equals(getattr(there, name))
    assert here.history.drop(["seconds"]).equals(there.history.drop(["seconds"]))


@pytest.mark.parametrize("problem", FLOW_PROBLEMS)
def test_a_fine_gap(problem):
    tables = random_tables(100, load=0.8)
    assert_brackets(solved(tables, problem, gap=1e-7), optimum(tables, problem), 1e-7)


@pytest.mark.parametrize("problem", FLOW_PROBLEMS)
@pytest.mark.parametrize("seed", range(8))
def test_data_spread_over_orders_of_magnitude(problem, seed):
    rng, tables = np.random.default_rng(seed), random_tables(seed, load=0.02 if problem == "min-cost" else 2)
    for name, column in (("edges", "capacity"), ("edges", "cost"), ("demands", "demand"), ("demands", "value")):
        tables[name][column] *= 10 ** rng.uniform(-2, 2, len(tables[name][column]))
    assert_brackets(solved(tables, problem, shards=1 + seed % 2), optimum(tables, problem))


def test_a_pair_that_swings_between_two_paths_settles():
    rng, tables = np.random.default_rng(1017), random_tables(18, nodes=30, pairs=25, load=2)
    tables["edges"]["capacity"] *= 10 ** rng.uniform(-2, 2, 120)
    tables["edges"]["cost"] *= 10 ** rng.uniform(-3, 3, 120)
    tables["demands"]["demand"] *= 10 ** rng.uniform(-2, 2, 25)
    assert_brackets(solved(tables, "concurrent"), optimum(tables, "concurrent"))


def test_many_uncapped_pairs_across_shards():
    tables = random_tables(1, nodes=20, pairs=60, plain=True, uncapped=True)
    assert solved(tables, "max-flow", shards=3).status == "optimal"


@pytest.mark.parametrize("seed", range(8))
def test_demands_that_fill_a_cut_exactly_end_within_capacity(seed):
    tables = random_tables(seed, plain=True)
    tables["demands"]["demand"] /= optimum(tables, "concurrent")
    result = solved(tables, "min-cost", shards=1 + seed % 2)
    assert_brackets(result, optimum(tables, "min-cost"))
    assert result.max_overload <= 1e-9


@pytest.mark.parametrize("seed", [0, 1, 2, 10, 11, 13])
def test_demands_a_hair_too_large_are_proved_infeasible(seed):
    tables = random_tables(seed, plain=True)
    tables["demands"]["demand"] *= (1 + 1e-5) / optimum(tables, "concurrent")
    assert solved(tables, "min-cost").status == "infeasible"


@pytest.mark.parametrize("problem", FLOW_PROBLEMS)
@pytest.mark.parametrize("factor", [2.0**-20, 2.0**20])
def test_units_do_not_change_the_course_of_a_solve(problem, factor):
    tables, scaled = random_tables(100, load=0.8), random_tables(100, load=0.8 * factor)
    scaled["edges"]["capacity"] *= factor
    scaled["edges"]["cost"] /= factor**2
    assert solved(scaled, problem).rounds == solved(tables, problem).rounds


SPILL = {
    "edges": {"tail": [0, 0, 0], "head": [1, 1, 2], "capacity": [1000, 1000, 1], "cost": [0.001, 1000, 0]},
    "demands": {"source": [0, 0], "sink": [1, 2], "demand": [1000.05, 1]},
}
"""The optimum is 51, but an overload of 5e-5 saves 50 of that."""


@pytest.mark.parametrize("own", [{}, {"commodity_edges": {"commodity": [1], "edge": [0], "cost": [2]}}])
@pytest.mark.parametrize("method", ["auto", "multipliers", "column-generation", "gk-budget"])
def test_no_overload_is_left_unless_it_is_asked_for(method, own):
    result = solved(SPILL | own, "min-cost", method=method)
    assert (result.status, result.settings["overload"]) == ("optimal", 0)
    assert result.upper_bound == pytest.approx(51, rel=1e-4)
    assert solved(SPILL | own, "min-cost", method=method, budget=2).status == "infeasible"
    assert solved(SPILL | own, "min-cost", method=method, budget=52).max_overload <= 1e-9


def test_overload_is_allowed_by_its_flag_and_in_theory():
    assert solved(SPILL, "min-cost", budget=2, overload=1e-4).status == "feasible"
    assert solved(SPILL, "min-cost", gap=0.1, theory=True).settings["overload"] == 0.1


@pytest.mark.parametrize(("share", "status"), [(1.01, "feasible"), (0.99, "infeasible")])
def test_budget(share, status):
    tables = random_tables(100, load=0.8)
    assert solved(tables, "min-cost", budget=share * optimum(tables, "min-cost")).status == status


@pytest.mark.parametrize("problem", FLOW_PROBLEMS)
@pytest.mark.parametrize("rounds", [1, 3])
def test_an_early_stop_returns_the_best_so_far_with_true_bounds(problem, rounds):
    tables = random_tables(100, load=0.8 if problem == "min-cost" else 3, uncapped=problem == "max-flow")
    result = solved(tables, problem, gap=1e-9, callback=lambda progress: progress.round == rounds)
    assert (result.status, result.stop_reason, result.rounds) == ("stopped", "callback", rounds)
    truth = optimum(tables, problem)
    assert 0 <= result.lower_bound <= truth * (1 + 1e-9)
    assert (result.lower_bound == 0) == ((problem, rounds) == ("max-flow", 1))  # Its first round only finds paths.
    if problem == "min-cost" and result.max_overload > 1e-9:  # A flow over capacity bounds nothing.
        assert result.upper_bound is None
    else:
        assert truth <= result.upper_bound * (1 + 1e-9) < np.inf


@pytest.mark.parametrize("problem", FLOW_PROBLEMS)
@pytest.mark.parametrize("nothing", ["rows", "demand", "limits", "costs"])
def test_instances_with_nothing_of_something(problem, nothing):
    tables = random_tables(1, plain=True)
    if nothing == "rows":
        tables["demands"] = {name: column[:0] for name, column in tables["demands"].items()}
    elif nothing == "demand":
        tables["demands"]["demand"] *= 0
    else:
        tables["edges"]["capacity" if nothing == "limits" else "cost"][:] = np.inf if nothing == "limits" else 0
    result = solved(tables, problem, method="multipliers")
    assert_brackets(result, 0 if nothing == "rows" else optimum(tables, problem))


def test_the_prices_keep_paths_off_a_closed_edge():
    edges = {"tail": [0, 0], "head": [1, 1], "capacity": [0, 9], "cost": [1, 5]}
    result = solved({"edges": edges, "demands": {"source": [0, 0], "sink": [1, 1], "demand": [1, 1]}}, "min-cost")
    assert 1 + result.edges["price"][0].as_py() >= result.demands["distance"][0].as_py() == 5


def test_other_columns_are_carried_and_none_is_overwritten():
    tables = random_tables(1, plain=True)
    count = len(tables["edges"]["tail"])
    tables["edges"] |= {"name": [f"link {edge}" for edge in range(count)], "flow": np.arange(count)}
    edges = solved(tables, "concurrent").edges
    assert edges["name"].to_pylist() == tables["edges"]["name"]
    assert edges["input_flow"].to_pylist() == list(range(count))


@pytest.mark.parametrize("seed", range(3))
def test_a_shortfall_says_what_would_fit(seed):
    tables = random_tables(seed, load=6, plain=True)
    result = solved(tables, "min-cost")
    assert result.feasible_share == pytest.approx(1 / optimum(tables, "concurrent"), rel=1e-3)
    assert "--problem max-flow" in result.message
    for short in result.short_edges:
        tables["edges"]["capacity"][short["edge"]] = short["needed"]
    assert optimum(tables, "concurrent") == pytest.approx(1, abs=1e-3)
    assert optimum(tables, "concurrent") <= 1 + 1e-7


@pytest.mark.parametrize("seed", range(12))
def test_the_capacity_that_a_shortfall_asks_for_is_near_the_least(seed):
    tables = random_tables(seed, nodes=16, pairs=24, load=(3, 8, 1000)[seed % 3], plain=True)
    edges, result = tables["edges"], solved(tables, "min-cost", shards=1 + seed % 4)
    count = len(edges["tail"])
    twins = {name: np.tile(edges[name], 2) for name in ("tail", "head")}
    twins |= {"capacity": np.append(edges["capacity"], np.full(count, np.inf)), "cost": np.repeat([0, 1], count)}
    least = optimum(tables | {"edges": twins}, "min-cost")
    added = sum(short["needed"] - short["capacity"] for short in result.short_edges)
    assert 0 < least * (1 - 1e-7) <= added <= 1.05 * least


def test_a_shortfall_names_the_pairs_without_a_path():
    result = distflow.solve(CASES / "unreachable", "min-cost")
    assert result.unreachable == [{"demand": 1, "source": "a", "sink": "d"}]
    assert (result.feasible_share, result.short_edges) == (1, [])
    assert "a -> d" in result.message


def test_a_barred_node_on_no_edge_is_mentioned(caplog):
    with caplog.at_level("INFO", "distflow"):
        solved(random_tables(1, plain=True) | {"nodes": {"node": [77], "through": [False]}}, "concurrent")
    assert "node 77 has through = false, but is on no edge" in caplog.text


def test_a_working_set_too_large_for_16_bits():
    """A long chain of full edges, and then a choice."""
    count = 70_000
    edges = {
        "tail": np.append(np.arange(count), [count, count]),
        "head": np.append(np.arange(count) + 1, [count + 1] * 2),
    }
    edges |= {"capacity": np.append(np.full(count, 2.0), [1, 5]), "cost": np.append(np.zeros(count), [1, 3])}
    demands = {"source": [0, count], "sink": [count + 1] * 2, "demand": [2, 1]}
    result = solved({"edges": edges, "demands": demands}, "min-cost", method="multipliers")
    assert result.objective == pytest.approx(1 + 2 * 3, rel=1e-3)
