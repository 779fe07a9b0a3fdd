"""What the report says of a supply chain."""

import distflow
from tests.support.reports import report_of

EDGES = {"tail": ["a", "b", "a"], "head": ["c", "c", "c"], "capacity": [9, 9, 9], "cost": [1, 2, 4], "lower": [0, 0, 1]}
SUPPLIES = {"node": ["a", "b", "c"], "supply": [4, 9, -10], "cost": [1, 3, 0], "penalty": [0, 0, 20]}
LIMITS = {"limits": {"limit": ["dock"], "at_most": [3]}, "limit_edges": {"limit": ["dock"], "edge": [1]}}


def page_of(**tables):
    return report_of(distflow.solve(distflow.Instance(edges=EDGES, **LIMITS, **tables), "min-cost", gap=1e-7))


def test_a_plan_that_pays_penalties_says_what_is_missing_and_why():
    page = page_of(supplies=SUPPLIES)
    assert "Not all is delivered" in page.text and "demand fits" not in page.text
    assert page.rows("Needs that are not met") == [["c", "10", "3", "30.0%", "60"]]
    assert page.rows("Supplies that run out") == [["a", "4", "18"]]
    assert [row[1:] for row in page.rows("Least loads that cost")] == [["1", "3"]]
    assert page.rows("Shared limits") == [["dock", "3", "3", "15"]]


def test_a_limit_that_is_short_is_named():
    page = page_of(supplies=SUPPLIES | {"penalty": [0, 0, None]})
    assert page.rows("Limits that must move") == [["dock", "at most", "3", "6"]]


def test_a_plan_of_added_capacity_shows_the_shared_limits():
    edges = EDGES | {"capacity": [2, 9, 1], "expansion_cost": [5, None, None]}
    instance = distflow.Instance(edges=edges, **LIMITS, supplies=SUPPLIES | {"supply": [8, 9, -10]})
    page = report_of(distflow.solve(instance, "expansion", gap=1e-7))
    assert page.rows("Shared limits") == [["dock", "3", "3", "5"]]
    assert page.rows("What to build")[0][-3:-1] == ["4", "20"]
