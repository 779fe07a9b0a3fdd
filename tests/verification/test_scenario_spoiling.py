"""No field or column of a study of failures, or of a plan, can be spoiled without `verify` failing."""

import pytest

from tests.support import spoiling
from tests.support.solving import solved

EDGES = {
    "tail": ["a", "a", "b", "c"],
    "head": ["b", "c", "c", "d"],
    "capacity": [100, 100, 40, 50],
    "cost": [1, 3, 1, 2],
    "undirected": [True, True, True, False],
}
RISKS = {"scenario": ["duct", "site", "spur"], "edge": [0, None, 3], "node": [None, "b", None]}
CUTTING_NOTHING = {name: cells[:2] for name, cells in RISKS.items()}


def network(demand=30, expansion_cost=None, nodes=None):
    edges = EDGES | ({} if expansion_cost is None else {"expansion_cost": expansion_cost})
    demands = {"source": ["a", "a", "b"], "sink": ["b", "d", "a"], "demand": [demand, 20, 5]}
    return {"edges": edges, "demands": demands} | ({} if nodes is None else {"nodes": nodes})


HUB = {"node": ["c"], "capacity": [90]}
CASES = {
    "min-cost": (network(nodes=HUB), "min-cost", CUTTING_NOTHING, {}, "optimal"),
    "min-cost, short": (network(70), "min-cost", CUTTING_NOTHING, {}, "infeasible"),
    "min-cost, over budget": (network(), "min-cost", CUTTING_NOTHING, {"budget": 200}, "infeasible"),
    "concurrent, cut off": (network(), "concurrent", RISKS, {}, "infeasible"),
    "concurrent, allowed": (network(), "concurrent", RISKS, {"allow_cut_off": True}, "optimal"),
    "max-flow": (network(70), "max-flow", RISKS, {}, "optimal"),
    "fair": (network(70), "fair", RISKS, {}, "optimal"),
    "plan": (network(60, [5, None, 7, 0], HUB), "expansion", CUTTING_NOTHING, {}, "optimal"),
    "plan, cut off": (network(70, [5, None, 7, 0]), "expansion", RISKS, {}, "infeasible"),
    "plan, blocked": (network(105, [5, None, 7, 0]), "expansion", RISKS, {"allow_cut_off": True}, "infeasible"),
    "plan, blocked by a node": (network(70, [5, None, 7, 0], HUB), "expansion", RISKS, {}, "infeasible"),
}


@pytest.mark.parametrize("case", CASES)
def test_all_spoiling_is_caught(monkeypatch, case):
    tables, problem, failures, settings, status = CASES[case]
    result = solved(tables, problem, failures=failures, **settings)
    assert result.status == status
    if result.objective is not None or problem == "expansion":  # These claim their flows, even if infeasible.
        monkeypatch.setattr(spoiling, "EXEMPT_WITHOUT_SOLUTION", {})
    # The node alone proves that its scenario does not fit, at any price.
    exempt = ["scenario_nodes.price"] if case == "plan, blocked by a node" else []
    spoiling.assert_all_spoiling_is_caught(tables, result, exempt=exempt, failures=failures)
