import html
import re

from distflow.report.page import page
from tests.support.solving import solved

EDGES = {"tail": ["a", "b", "a", "c"], "head": ["b", "c", "c", "<i>"], "capacity": [10, 20, 4, 9]}
DEMANDS = {"source": ["a", "a"], "sink": ["c", "<i>"], "demand": [6, 1]}


def rows_of(text, title):
    body = text.split(f"<h2>{title}</h2>")[1].split("</section>")[0]
    cells = (re.findall(r"<td.*?>(.*?)</td>", row) for row in body.split("<tr>"))
    return [[html.unescape(re.sub("<.*?>", "", cell)) for cell in row] for row in cells if row]


def test_scenarios_are_ranked_and_worst_loads_have_their_cause():
    failures = {"scenario": ["spur", "direct", "<b>duct"], "edge": [3, 2, 0]}
    result = solved({"edges": EDGES, "demands": DEMANDS}, "concurrent", failures=failures, allow_cut_off=True, gap=1e-9)
    text = page(result._record, "result", "net")
    assert rows_of(text, "Scenarios") == [
        ["1", "<b>duct", "1.75", "+250%", "–"],
        ["2", "direct", "0.7", "+40%", "–"],
        ["3", "intact", "0.5", "–", "–"],
        ["4", "spur", "0.428571", "-14.3%", "1"],
    ]
    assert rows_of(text, "Worst loads") == [
        ["a → c", "<b>duct", "2", "4", "2", "7", "175%"],
        ["a → b", "direct", "0", "10", "5", "7", "70%"],
        ["b → c", "direct", "1", "20", "5", "7", "35%"],
        ["c → <i>", "intact", "3", "9", "1", "1", "11.1%"],
    ]
    assert "In the worst scenario, “&lt;b&gt;duct”, only 57.14% of each demand fits" in text
    assert "Worst loads" in result._repr_html_()


def test_a_plan_says_what_to_build_and_for_which_failure():
    tables = {"edges": EDGES | {"expansion_cost": [1, 1, 5, None]}, "demands": DEMANDS}
    text = page(solved(tables, "expansion", failures="links", allow_cut_off=True, gap=1e-9)._record, "result", "net")
    assert rows_of(text, "What to build") == [["1", "a → c", "link a - b", "2", "4", "3", "15", "100%"]]
    assert rows_of(text, "Worst loads")[0][3::2] == ["7", "7"]
    assert "fits in all 5 scenarios, with added capacity that costs 15" in text

    tables["edges"]["expansion_cost"] = [1, 1, None, None]
    text = page(solved(tables, "expansion", failures="links", allow_cut_off=True)._record, "result", "net")
    assert "capacity that cannot grow is in the way" in text
    assert [row[1] for row in rows_of(text, "Scenarios")[:2]] == ["link a - binfeasible", "link b - cinfeasible"]


def test_a_failure_that_cuts_off_demand_leads_the_verdict_and_the_ranking():
    failures = {"scenario": ["duct", "spur", "site"], "edge": [0, 3, None], "node": [None, None, "<i>"]}
    tables = {"edges": EDGES | {"expansion_cost": [1, 1, 5, None]}, "demands": DEMANDS}
    text = page(solved(tables, "concurrent", failures=failures, gap=1e-9)._record, "result", "net")
    assert "“spur”, cuts off 1 of the demand. In that scenario, all demand that has a path fits" in text
    assert rows_of(text, "Scenarios") == [
        ["1", "spurinfeasible", "0.428571", "–", "1", "–"],
        ["2", "duct", "1.75", "+250%", "–", "–"],
        ["3", "intact", "0.5", "–", "–", "–"],
        ["4", "site", "0.428571", "-14.3%", "–", "1"],
    ]
    assert "prove that no flow fits" not in text

    text = page(solved(tables, "expansion", failures=failures, gap=1e-9)._record, "result", "net")
    assert "No plan survives “spur”, which cuts off 1 of the demand. All demand that has a path fits" in text
    assert rows_of(text, "What to build") == [["1", "a → c", "duct", "2", "4", "3", "15", "100%"]]


def test_dust_that_a_plan_needs_is_counted_and_not_listed():
    edges = {"tail": ["a", "a"], "head": ["b", "c"], "capacity": [10, 10], "expansion_cost": [1, 1]}
    demands = {"source": ["a", "a"], "sink": ["b", "c"], "demand": [30, 10 + 1e-6]}
    plan = solved({"edges": edges, "demands": demands}, "expansion")
    assert (plan.status, plan.edges["added"][1].as_py() > 0) == ("optimal", True)
    assert "added on 1 edge" in plan.message and "On 1 more edge" in plan.message
    text = page(plan._record, "result", "net")
    assert [row[1] for row in rows_of(text, "What to build")] == ["a → b"]
    assert "Not listed: 1 addition too small" in text
