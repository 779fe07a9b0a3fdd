"""Every small case gives its expected answer, with `auto` and with every method but those listed as refusing it."""

import csv
from functools import partial

import pytest

import distflow
from distflow.solving.methods import SOLVERS
from tests.support.folders import CASES
from tests.support.solving import solved

EXPECTED = [row[:4] for row in csv.reader((CASES / "expected.csv").read_text().splitlines())][1:]
SLOW_TO_CLOSE = {"gk-budget": 1e-2, "garg-konemann": 1e-2, "nesterov-pl": 1e-3}

FOR_ONE_COMMODITY = ["simplex", "ipm"]
FOR_MANY = ["multipliers", "column-generation", "gk-budget"]
WITH_MANY = [
    "free-cycle", "over-capacity", "parallel-edges", "same-node", "unreachable", "unreachable-max-flow", "values",
    "zones",
]  # fmt: skip
REFUSALS = {
    (case, method): cause
    for cases, methods, cause in [
        (WITH_MANY, FOR_ONE_COMMODITY, "commodities, and this method takes one"),
        (["self-loop", "negative-cycle-capped", "negative-cycle-open"], FOR_MANY, "a negative cost needs one"),
        (["lower-bounds"], ["gk-budget"], "a lower bound needs one"),
        (["unreachable-max-flow", "values"], ["push-relabel"], "commodities, and this method takes one"),
        (["gains"], ["simplex"], "takes no gains"),
    ]
    for case in cases
    for method in methods
}


def methods_for(problem):
    return ["auto", *dict.fromkeys(solver.method for solver in SOLVERS if problem in solver.problems)]


RUNS = [(*row, method) for row in EXPECTED for method in methods_for(row[1])]


def test_every_case_and_every_refusal_is_run():
    assert {case for case, *_ in RUNS} == {folder.name for folder in CASES.iterdir() if folder.is_dir()}
    assert REFUSALS.keys() <= {(case, method) for case, *_, method in RUNS}


@pytest.mark.parametrize(("case", "problem", "status", "expected", "method"), RUNS)
def test_case(case, problem, status, expected, method):
    gap = SLOW_TO_CLOSE.get(method, 1e-4)
    solve = partial(solved, CASES / case, problem, method=method, gap=gap, time_limit=100)
    if cause := REFUSALS.get((case, method)):
        with pytest.raises(distflow.InputError, match=f"^--method {method} does not solve.*{cause}.*Methods that do:"):
            solve()
    elif status == "2":
        with pytest.raises(distflow.InputError) as refusal:
            solve()
        assert expected in str(refusal.value).replace(str(CASES / case), "")
        assert "does not solve" not in str(refusal.value)
    elif status == "3":
        result = solve()
        assert result.status == expected
        assert result.message
    else:
        result = solve()
        assert (status, result.status) == ("0", "optimal")
        assert result.objective == pytest.approx(float(expected), rel=1.1 * gap)
