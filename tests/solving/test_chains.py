"""Supply chains: sizes, costs and penalties at the ends of flows, least loads and shared limits."""

import highspy
import numpy as np
import pytest
from pyarrow import csv

import distflow
from benchmarks.chains.families import plan
from tests.support import solving
from tests.support.chains import judge, least_congestion, least_cost, least_growth, random_chain, with_growth

EDGES = {"tail": ["a", "a", "b"], "head": ["c", "b", "c"], "capacity": [10, 20, 20], "cost": [1, 2, 2]}
SUPPLIES = {"commodity": ["x", "x", "y", "y"], "node": ["a", "c", "a", "c"], "supply": [4, -4, 3, -3]}
GOODS = {"commodity": ["x", "y"], "size": [2, 1], "m3": [1, 5]}
BASE = {"edges": EDGES, "supplies": SUPPLIES, "commodities": GOODS}

FEASIBLE = [seed for seed in range(12) if "limits" in (own := random_chain(seed)) and least_cost(own) is not None]


def solved(tables, problem="min-cost", **options):
    return solving.solved(tables, problem, **{"gap": 1e-7, **options})


def limited(edge=0, **limit):
    columns = {name: [cell] for name, cell in limit.items()}
    return BASE | {"limits": {"limit": ["l"], **columns}, "limit_edges": {"limit": ["l"], "edge": [edge]}}


def column(table, name):
    return pytest.approx(table[name].to_pylist(), abs=1e-4)


@pytest.mark.parametrize("seed", [*range(30), 170, 1525, 1754, 3460])
def test_agrees_with_highs(seed):
    tables = random_chain(seed)
    options = {"threads": 1, "shards": 1 + (seed % 5 == 0), "paths": seed % 4 > 0, "callback": solving.too_long}
    assert judge(tables, least_cost(tables), **options) in ("optimal", "infeasible")


@pytest.mark.parametrize("seed", range(8))
def test_each_failure_agrees_with_highs(seed):
    tables, edges = random_chain(seed + 40), [0, 2, 3]
    failures = {"scenario": [f"edge {edge}" for edge in edges], "edge": edges}
    result = solved(tables, gap=1e-4, failures=failures, paths=seed % 3 > 0)
    for row, closed in zip(result.scenarios.to_pylist(), [(), *zip(edges)], strict=True):
        best = least_cost(tables, closed)
        assert (row["status"] == "infeasible") == (best is None)
        assert best is None or row["objective"] == pytest.approx(best, rel=2e-4, abs=1e-6)


@pytest.mark.parametrize("seed", [*range(12), 438, 463])
def test_column_generation_agrees_with_highs(seed):
    tables, options = random_chain(seed), {"method": "column-generation", "shards": 1 + seed % 3, "gap": 1e-9}
    assert judge(tables, least_cost(tables), threads=1, **options) in ("optimal", "infeasible")


def test_few_products_under_contracts_end_by_the_exact_master():
    result = solved(plan(3, 5, contracts=True), gap=1e-4, threads=1)
    assert (result.status, result.summary["methods_run"]) == ("optimal", ["multipliers", "column-generation"])


@pytest.mark.parametrize("method", ["multipliers", "column-generation"])
@pytest.mark.parametrize("seed", [*range(8), 29, 279, 624])
def test_expansion_agrees_with_highs(seed, method):
    tables = with_growth(random_chain(seed), seed)
    last, options = len(tables["edges"]["tail"]) - 1, {"method": method, "threads": 1, "paths": seed % 4 > 0}
    options |= {"failures": {"scenario": [*"abb"], "edge": [last, last - 1, last - 2]}} if seed % 2 else {}
    best = least_growth(tables, [[last], [last - 1, last - 2]] * (seed % 2))
    assert judge(tables, best, "expansion", callback=solving.too_long, **options) in ("optimal", "infeasible")


GROWING = EDGES | {"capacity": [1, 1, 1], "expansion_cost": [1, 2, 2]}


def test_a_plan_buys_the_dearer_way_where_a_shared_limit_forces_it():
    tables = limited(at_most=4, measure="m3") | {"edges": GROWING}
    result = solved(tables, "expansion")
    assert (column(result.edges, "added"), column(result.limits, "use")) == ([7, 2, 2], [4])
    assert solved(tables, "expansion", warm_start=result).history["lower_bound"][0].as_py() == pytest.approx(15, 1e-3)


def test_no_plan_keeps_a_limit_that_the_supplies_cannot_reach():
    result = solved(limited(at_least=12) | {"edges": GROWING}, "expansion")
    assert result.status == "infeasible" and "The demands cannot keep limit 'l'." in result.message
    assert result.summary["blocking"] == [{"limit": "l", "scenarios": ["intact"]}]


def test_sizes_count_on_edges_and_units_elsewhere():
    result = solved(BASE | {"commodity_edges": {"commodity": ["y"], "edge": [2], "cost": [0.5]}})
    assert column(result.edges, "flow") == [10, 1, 1]
    assert result.flows.to_pydict() == {
        "commodity": ["x", *"yyy"],
        "edge": [0, 0, 1, 2],
        "flow": pytest.approx([4, 2, 1, 1], 1e-4),
    }
    assert result.objective == pytest.approx(10 + 2.5)


def test_plants_ship_at_most_their_supply_and_needs_pay_their_penalty():
    supplies = {"node": [*"abcc"], "supply": [6, 50, -5, -30], "cost": [1, 7, 0, 0], "penalty": [0, 0, None, 8]}
    result = solved({"edges": EDGES, "supplies": supplies})
    assert column(result.supplies, "shipped") == [6, 0, -5, -1]
    assert column(result.supplies, "price") == [-6, 0, 8, 8]
    assert (result.edge_cost, result.supply_cost, result.penalty_cost) == pytest.approx((6, 6, 29 * 8))


def test_a_demand_is_routed_only_as_far_as_that_beats_its_penalty():
    result = solved({"edges": EDGES, "demands": {"source": ["a"], "sink": ["c"], "demand": [25], "penalty": [3]}})
    assert (column(result.demands, "routed"), column(result.demands, "price")) == ([10], [3])


def test_a_least_load_and_a_limit_at_its_least_have_negative_prices():
    result = solved(BASE | {"edges": EDGES | {"lower": [0, 6, 0]}})
    assert (column(result.edges, "flow"), column(result.edges, "price")) == ([5, 6, 6], [0, -3, 0])
    result = solved(limited(edge=2, at_least=10, measure="m3"))
    assert (column(result.limits, "use"), column(result.limits, "price")) == ([10], [-0.6])


@pytest.mark.parametrize("paths", [True, False])
def test_flow_goes_round_a_cycle_to_meet_a_least_load(paths):
    edges = {"tail": [*"acd"], "head": [*"bdc"], "capacity": [None] * 3, "cost": [1, 2, 3], "lower": [0, 4, 0]}
    result = solved({"edges": edges, "demands": {"source": [*"aa"], "sink": [*"bb"], "demand": [1, 2]}}, paths=paths)
    assert result.objective == pytest.approx(3 + 4 * 5)
    assert result.edges["price"][1].as_py() == pytest.approx(-5)


def test_a_negative_measure_that_no_limit_counts_leaves_the_distances():
    demands = {"commodity": ["x"], "source": ["a"], "sink": ["c"], "demand": [1]}
    goods = {"commodity": ["x"], "size": [2], "m3": [1], "credit": [-1]}
    tables = limited(at_most=9, measure="m3") | {"demands": demands, "commodities": goods}
    tables["limits"] = {"limit": ["l", "idle"], "at_most": [9, None], "measure": ["m3", "credit"]}
    tables["limit_edges"] = {"limit": ["l", "idle"], "edge": [0, 0]}
    del tables["supplies"]
    assert column(solved(tables).demands, "distance") == [2]


def test_an_infeasible_chain_says_what_would_fit():
    result = solved(limited(at_least=12) | {"edges": EDGES | {"capacity": [100, 20, 20]}})
    assert result.status == "infeasible" and "limit 'l' asks for at least 12, and needs 11" in result.message
    assert result.short_limits == [{"limit": "l", "at_least": 12, "needed": pytest.approx(11)}]


def test_a_need_above_all_supplies_is_named():
    result = solved({"edges": EDGES, "supplies": {"node": ["a", "c"], "supply": [4, -7], "penalty": [0, None]}})
    assert result.status == "infeasible" and "lacks 3" in result.message


def test_a_demand_with_a_penalty_is_not_lost_in_a_failure():
    demands = {"source": [*"aa"], "sink": [*"bc"], "demand": [2, 3], "penalty": [10, None]}
    result = solved({"edges": EDGES, "demands": demands}, failures={"scenario": ["cut"], "edge": [1]})
    assert (result.status, result.cut_off, result.objective) == ("optimal", 0, pytest.approx(23))


@pytest.mark.parametrize("seed", range(3))
def test_concurrent_takes_sizes_and_spare_supplies(seed):
    amounts = np.random.default_rng(seed).uniform(1, 9, 3)
    supplies = {
        "commodity": [*"xxxyy"],
        "node": [*"abcac"],
        "supply": [20, amounts[0], -amounts[1], amounts[2], -amounts[2]],
    }
    tables = BASE | {"supplies": supplies | {"penalty": [0, 0, 5, np.inf, np.inf]}}
    assert judge(tables, least_congestion(tables), "concurrent", threads=1) == "optimal"


def test_a_warm_start_has_its_bound_at_once():
    tables = limited(edge=2, at_least=10, measure="m3") | {"edges": EDGES | {"lower": [0, 4, 0]}}
    first = solved(tables)
    assert solved(tables, warm_start=first).history["lower_bound"][0].as_py() == pytest.approx(first.lower_bound)
    plain = {"edges": EDGES, "demands": {"source": [*"aa"], "sink": [*"bc"], "demand": [2, 3]}}
    assert solved(plain, warm_start=first).status == "optimal"


@pytest.mark.parametrize("seed", FEASIBLE[:3])
def test_convert_keeps_the_tables_and_writes_the_same_program(run, tmp_path, seed):
    tables = random_chain(seed)
    for name, table in distflow.Instance(**tables).tables.items():
        (tmp_path / "given").mkdir(exist_ok=True)
        csv.write_csv(table, tmp_path / "given" / f"{name}.csv")
    assert run("convert", tmp_path / "given", tmp_path / "stored").status == 0
    assert distflow.solve(tmp_path / "stored", "min-cost").objective == pytest.approx(least_cost(tables), rel=2e-4)
    assert run("convert", tmp_path / "stored", tmp_path / "lp.mps", "--problem=min-cost").status == 0
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(str(tmp_path / "lp.mps"))
    highs.run()
    assert highs.getObjectiveValue() == pytest.approx(least_cost(tables))


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        (limited(at_most=3, measure="m4"), "'m4' is not a column of commodities"),
        (limited(at_least=5, at_most=3), "5 is above the limit's at_most"),
        (limited(edge=7, at_most=3), "7 is not the row number of an edge"),
        (limited(at_most=3, penalty=2), "a limit cannot be broken at a price"),
        (limited(at_most=3) | {"limit_edges": {"limit": ["m"], "edge": [0]}}, "limit 'm' is not in"),
        (BASE | {"commodities": {"commodity": ["x", "Y"], "size": [2, 3]}}, "'y' has no row, but there is 'Y'"),
        (BASE | {"commodities": {"commodity": ["x", "y"], "size": [2, 0]}}, "0 is not from"),
        (BASE | {"commodities": {"commodity": ["x", "y"], "kg": [2, 3]}}, "If 'kg' is it, give --column size=NAME"),
        (BASE | {"supplies": SUPPLIES | {"penalty": [0, -1, 0, 0]}}, "-1 is negative"),
        (BASE | {"edges": EDGES | {"lower": [1, 0, 0], "undirected": [True] * 3}}, "to and fro"),
    ],
)
def test_bad_tables_are_refused(tables, words):
    with pytest.raises(distflow.InputError, match=words):
        distflow.solve(distflow.Instance(**tables), "min-cost")


@pytest.mark.parametrize(
    ("problem", "options", "words"),
    [
        ("min-cost", {"method": "gk-budget"}, "this method takes no sizes"),
        ("min-cost", {"k_paths": 2}, "cannot be combined"),
        ("concurrent", {}, "shared limits cannot be combined with concurrent"),
        ("max-flow", {}, "cannot be combined"),
    ],
)
def test_what_cannot_honour_a_chain_refuses_it(problem, options, words):
    with pytest.raises(distflow.InputError, match=words):
        distflow.solve(distflow.Instance(**limited(at_most=3)), problem, **options)


@pytest.mark.parametrize("method", ["multipliers", "column-generation"])
@pytest.mark.parametrize(("problem", "flows"), [("min-cost", "flows"), ("expansion", "scenario_flows")])
def test_ray_and_threads_give_the_same_numbers(two_actors, problem, flows, method):
    edges = GROWING if problem == "expansion" else EDGES
    instance = distflow.Instance(**limited(edge=2, at_least=10, measure="m3") | {"edges": edges})
    near, far = (
        distflow.solve(instance, problem, method=method, shards=2, **where) for where in ({"threads": 2}, two_actors)
    )
    assert (
        far.status == "optimal" and getattr(far, flows).equals(getattr(near, flows)) and far.limits.equals(near.limits)
    )
