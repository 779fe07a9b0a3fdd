import pytest

import distflow
from tests.support.scenarios import forged, times, without
from tests.support.solving import solved

EDGES = {"tail": ["a", "a", "b"], "head": ["b", "c", "c"], "capacity": [100, 100, 40], "undirected": [True] * 3}


def instance(demand=70, costs=(5, None, 7), **more):
    demands = {"source": ["a", "a"], "sink": ["b", "c"], "demand": [demand, 20]}
    return distflow.Instance(EDGES | {"expansion_cost": list(costs)}, demands, **more)


@pytest.fixture(scope="module")
def plan():
    return solved(instance(), "expansion", failures="links")


def cheaper(plan):
    return forged(forged(plan, "edges", times("added", 0.9)), "edges", times("added_cost", 0.9))


def forwards(columns):
    columns["backward"] = [0.0] * len(columns["flow"])


@pytest.mark.parametrize(
    ("forge", "fault"),
    [
        (cheaper, "scenario 'link a - b': edge 2 (b -> c) carries 70 of 67"),
        (lambda plan: forged(plan, "edges", times("added", 2)), "is not cost·added"),
        (
            lambda plan: forged(plan, "scenario_flows", times("flow", 2, "intact")),
            "scenario 'intact': of the flow from a",
        ),
        (
            lambda plan: forged(plan, "scenario_flows", without("link b - c")),
            "scenario 'link b - c': of the flow from a",
        ),
        (lambda plan: forged(plan, "scenario_flows", forwards), "should keep"),
        (lambda plan: forged(plan, "scenario_edges", times("flow", 0.5, "intact")), "but the sources send"),
        (lambda plan: forged(plan, "scenario_edges", times("price", 1.1)), "above 7"),
        (
            lambda plan: forged(forged(plan, "scenario_edges", times("price", 0.5)), "edges", times("price", 0.5)),
            "gives lower_bound",
        ),
        (
            lambda plan: forged(forged(plan, "scenarios", without("intact")), "scenario_edges", without("intact")),
            "lacks",
        ),
        (lambda plan: forged(plan, "scenarios", times("lower_bound", 2)), "gives lower_bound"),
        (lambda plan: forged(plan, lower_bound=211.0), "gives lower_bound"),
        (lambda plan: forged(plan, objective=200.0), "gives objective"),
        (lambda plan: forged(plan, status="infeasible"), "the scenarios give optimal"),
        (lambda plan: forged(plan, status="infeasible", objective=None), "no scenario is said to be infeasible"),
        (lambda plan: forged(plan, form="pairs"), "has no form"),
    ],
)
def test_a_forged_plan_fails(plan, forge, fault):
    assert fault in distflow.verify(instance(), forge(plan)).fault


def test_a_plan_for_another_instance_fails(plan):
    assert "should keep" in distflow.verify(instance(demand=71), plan).fault
    assert "cannot grow" in distflow.verify(instance(costs=(5, None, None)), plan).fault


def test_flow_on_a_failed_edge_fails(plan):
    def from_intact(columns):
        rows = [dict(zip(columns, cells, strict=True)) for cells in zip(*columns.values(), strict=True)]
        moved = [row | {"scenario": "link a - c"} for row in rows if row["scenario"] == "intact"]
        rows = [row for row in rows if row["scenario"] != "link a - c"] + moved
        return {column: [row[column] for row in rows] for column in columns}

    result = forged(forged(plan, "scenario_flows", from_intact), "scenario_edges", from_intact)
    assert "scenario 'link a - c': edge 1 (a -> c) carries" in distflow.verify(instance(), result).fault


def test_without_paths_less_is_checked_and_said_so():
    plan = solved(instance(), "expansion", failures="links", paths=False)
    assert plan.scenario_flows is None
    assert any("without paths" in check for check in distflow.verify(instance(), plan).passed)
    assert "takes in" in distflow.verify(instance(), forged(plan, "scenario_edges", times("flow", 0.1))).fault


def test_a_proof_of_infeasibility_must_hold():
    impossible = solved(instance(demand=105), "expansion", failures="links")
    assert "not above" in distflow.verify(instance(demand=80), impossible).fault
    assert "can grow" in distflow.verify(instance(demand=105, costs=(5, 9, 7)), impossible).fault
