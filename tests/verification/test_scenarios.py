import pytest

import distflow
from tests.support.oracle import random_tables
from tests.support.scenarios import forged, times, without
from tests.support.solving import FLOW_PROBLEMS, solved

INSTANCE = distflow.Instance(**random_tables(3, nodes=6, pairs=10, load=0.5, plain=True))


@pytest.fixture(scope="module", params=[*FLOW_PROBLEMS, "fair"])
def result(request):
    found = solved(INSTANCE, request.param, failures="nodes")
    assert found.status == "optimal"
    return found


def a_mild_scenario(result):
    return next(name for name in result.scenarios["scenario"].to_pylist()[1:] if name != result.worst_scenario)


@pytest.mark.parametrize(
    ("table", "column", "factor"),
    [
        ("scenarios", "objective", 0.9),
        ("scenarios", "lower_bound", 1.1),
        ("scenarios", "upper_bound", 0.9),
        ("scenarios", "at_failed_nodes", 0.5),
        ("scenario_edges", "flow", 50),
    ],
)
def test_a_changed_scenario_is_named(result, table, column, factor):
    name = a_mild_scenario(result)
    verdict = distflow.verify(INSTANCE, forged(result, table, times(column, factor, name)))
    assert verdict.fault.startswith(f"scenario {name!r}")


def test_changed_prices_are_found(result):
    def raised(columns):
        columns["price"] = [price + 1 for price in columns["price"]]

    assert distflow.verify(INSTANCE, forged(result, "scenario_edges", raised)).fault.startswith("scenario 'intact'")


def test_a_scenario_cannot_be_left_out(result):
    name = a_mild_scenario(result)
    shorter = result
    for table in ("scenarios", "scenario_edges", "scenario_flows", "scenario_demands"):
        shorter = forged(shorter, table, without(name))
    assert "unsolved_scenarios" in distflow.verify(INSTANCE, shorter).fault
    assert "scenarios give stopped" in distflow.verify(INSTANCE, forged(shorter, unsolved_scenarios=1)).fault
    shorter = forged(forged(shorter, "failures", without(name)), "failed_nodes", without(name))
    assert f"lacks the scenario {name!r}" in distflow.verify(INSTANCE, shorter).fault


def test_only_the_worst_can_be_named(result):
    assert "is worse" in distflow.verify(INSTANCE, forged(result, worst_scenario=a_mild_scenario(result))).fault


def test_the_worst_is_checked_path_by_path(result):
    assert "paths carry" in distflow.verify(INSTANCE, forged(result, "paths", times("flow", 0.5))).fault


def test_scenarios_that_were_asked_for_must_be_there():
    assert "missing" in distflow.verify(INSTANCE, solved(INSTANCE, "concurrent"), failures="links").fault


def test_loads_that_balance_but_swap_two_sinks_are_found():
    """Each node takes in what it should, but a's flow ends at d and b's at c."""
    edges = {"tail": list("abab"), "head": list("cddc"), "capacity": [9] * 4, "cost": [1] * 4}
    instance = distflow.Instance(edges, {"source": ["a", "b"], "sink": ["c", "d"], "demand": [1, 1]})
    result = solved(instance, "min-cost", failures={"scenario": ["spare"], "edge": [2]})

    def crossed(columns):
        rows = zip(columns["scenario"], columns["edge"], strict=True)
        columns["edge"] = [edge + 2 * (name == "intact") for name, edge in rows]

    swapped = forged(forged(result, "scenario_edges", crossed), "scenario_flows", crossed)
    assert "scenario 'intact': of the flow from a" in distflow.verify(instance, swapped).fault


def test_without_paths_less_is_checked_and_said_so():
    result = solved(INSTANCE, "max-flow", failures="nodes", paths=False)
    assert (result.has_scenario_flows, result.scenario_flows) == (False, None)
    assert "without paths, not for each pair" in distflow.verify(INSTANCE, result).passed[1]


def test_a_failed_link_cannot_pass_for_a_failed_node():
    edges = {"tail": ["a", "b"], "head": ["b", "c"], "capacity": [9, 9]}
    instance = distflow.Instance(edges, {"source": ["a"], "sink": ["c"], "demand": [1]})
    excused = solved(instance, "concurrent", failures={"scenario": ["spur"], "node": ["c"]})
    assert excused.status == "optimal"
    assert "other nodes" in distflow.verify(instance, excused, failures={"scenario": ["spur"], "edge": [1]}).fault
