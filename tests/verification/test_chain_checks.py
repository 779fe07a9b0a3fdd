"""Spoils each field and column of the results of supply chains."""

import pytest

import distflow
from distflow.model.result import ResultData, Tables
from tests.support.spoiling import assert_all_spoiling_is_caught

CHAIN = {
    "edges": {
        "tail": [*"aabc"],
        "head": [*"cbca"],
        "capacity": [10, 20, 20, None],
        "cost": [1, 2, 2, 1],
        "lower": [0, 5, 0, 0],
    },
    "supplies": {
        "commodity": [*"xxxyy"],
        "node": [*"abcac"],
        "supply": [4, 9, -8, 3, -3],
        "cost": [1, 4, 0, 2, 0],
        "penalty": [0, 0, 30, 1, 20],
    },
    "demands": {"commodity": [*"zz"], "source": [*"aa"], "sink": [*"cb"], "demand": [5, 2], "penalty": [2, None]},
    "commodities": {"commodity": [*"xyz"], "size": [2, 1, 1.5], "m3": [1, 5, 2]},
    "limits": {"limit": ["van", "deal"], "at_least": [None, 18], "at_most": [9, None], "measure": ["m3", None]},
    "limit_edges": {"limit": ["van", "deal"], "edge": [0, 2], "factor": [1, 1]},
}
SHORT = CHAIN | {"limits": CHAIN["limits"] | {"at_least": [None, 30]}}


def test_all_spoiling_of_a_solution_is_caught():
    assert_all_spoiling_is_caught(CHAIN, distflow.solve(distflow.Instance(**CHAIN)))


def test_all_spoiling_of_a_study_is_caught():
    result = distflow.solve(distflow.Instance(**CHAIN), failures={"scenario": ["cut"], "edge": [0]})
    assert_all_spoiling_is_caught(CHAIN, result)


def test_all_spoiling_of_advice_is_caught():
    result = distflow.solve(distflow.Instance(**SHORT))
    assert result.status == "infeasible"
    assert_all_spoiling_is_caught(SHORT, result, exempt=["limits.price"])  # A proof has room to spare.


@pytest.mark.parametrize("tables", [CHAIN, SHORT], ids=["plan", "no plan"])
def test_all_spoiling_of_an_expansion_is_caught(tables):
    edges = tables["edges"] | {"capacity": [3, 6, 6, 0], "expansion_cost": [1, 2, 3, None]}
    tables = tables | {"edges": edges, "limits": tables["limits"] | {"at_least": [None, 18 if tables is CHAIN else 90]}}
    result = distflow.solve(distflow.Instance(**tables), "expansion")
    assert (result.status == "optimal") == (tables["limits"]["at_least"][1] == 18)
    assert_all_spoiling_is_caught(tables, result)


def test_a_price_at_which_a_cycle_pays_proves_nothing():
    edges = {"tail": [*"acd"], "head": [*"bdc"], "capacity": [None] * 3, "cost": [1, 2, 3], "lower": [0, 4, 0]}
    instance = distflow.Instance(edges, {"source": [*"aa"], "sink": [*"bb"], "demand": [1, 2]})
    result = distflow.solve(instance, "min-cost")
    tables = {
        **result._record.tables,
        "edges": result.edges.drop_columns("price").append_column("price", [[0, -5.01, 0]]),
    }
    verdict = distflow.verify(instance, distflow.Result(ResultData(result.summary, Tables(tables))))
    assert "a cycle of unlimited edges pays" in verdict.fault
