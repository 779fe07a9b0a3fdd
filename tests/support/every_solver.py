"""A small instance for each problem of each row of the table of methods."""

from typing import NamedTuple

import numpy as np
import pytest

import distflow
from distflow.model.problems import PROBLEMS
from distflow.solving.methods import SOLVERS, Solver
from tests.support.block_angular import as_instance, dense_shared_rows
from tests.support.oracle import random_tables
from tests.support.programs import random_program


class Row(NamedTuple):
    solver: Solver
    problem: str

    def __str__(self):
        return f"{self.solver.method}-{self.solver.shape}-{self.problem}" + "-limit" * ("limit" in self.solver.options)


ROWS = [Row(solver, problem) for solver in SOLVERS for problem in solver.problems]


def each_of(rows):
    return pytest.mark.parametrize("row", rows, ids=str)


def example(row, **size):
    """An instance of the solver's shape, its problem, and the arguments that choose the solver.

    `size` is the nodes and pairs of a network.
    """
    (solver, problem), options = row, {"method": row.solver.method}
    if PROBLEMS[problem].has_blocks:
        return as_instance(dense_shared_rows(150, 12, seed=2)), problem, options
    if solver.shape == "program":
        return random_program(problem, 2), problem, options
    tables = random_tables(2, plain=True, load=3.0 if problem == "max-flow" else 0.7, **size)
    edges = tables["edges"]
    if problem == "expansion":
        edges |= {"expansion_cost": edges["cost"], "capacity": edges["capacity"] / 3}
        options["failures"] = {"scenario": ["one", "two"], "edge": [0, 1]}
    if solver.plans_as:
        del edges["expansion_cost"]
        tables["modules"] = {"size": [2, 5], "cost": [3.1, 5.3]}
        options["routing"] = "ecmp" if solver.plans_as == "ecmp" else "free"
    if solver.shape == "chain" and problem == "expansion":
        tables["demands"]["commodity"] = list(range(len(tables["demands"]["source"])))
        tables["commodities"] = {"commodity": [0], "size": [2.0]}
    elif solver.shape in ("commodities", "chain"):
        tables["demands"]["commodity"] = list(range(len(tables["demands"]["source"])))
        tables["commodity_edges"] = {"commodity": [0], "edge": [0], "capacity": [1.0]}
    if solver.shape in ("single", "lossy", "plain") and problem != "min-cost":
        tables["demands"] = {"source": [0], "sink": [5], "demand": [1e3]}
    elif solver.shape in ("single", "lossy"):
        tables = {"edges": edges, "supplies": {"node": [0, 5], "supply": [12.0, -12.0]}}
    if "limit" in solver.options:  # It binds: the cheapest flow emits more.
        edges["emissions"] = np.random.default_rng(2).uniform(1, 9, len(edges["cost"]))
        cheapest = distflow.solve(distflow.Instance(**tables), problem).edges["flow"].to_numpy()
        options["limit"] = {"emissions": 0.97 * float(cheapest @ edges["emissions"])}
    if solver.method == "gk-budget":
        options["budget"] = 1.01 * distflow.solve(distflow.Instance(**tables), problem).objective
    return distflow.Instance(**tables), problem, options
