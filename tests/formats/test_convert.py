"""`convert`: Parquet that reads back the same, and an LP on which HiGHS finds the known optimum."""

import csv
import json
from pathlib import Path

import highspy
import numpy as np
import pyarrow.parquet as pq
import pytest

import distflow
from distflow.model.programs import formulation
from distflow.storage.stored import write_instance
from tests.support import oracle, samples
from tests.support.folders import CASES

with (CASES / "expected.csv").open() as _handle:
    EXPECTED = [row[:4] for row in list(csv.reader(_handle))[1:] if row[1] != "min-cost-max-flow" and row[2] != "2"]


def second_opinion(run, instance, problem):
    if isinstance(instance, dict):
        write_instance(distflow.Instance(**instance).tables, instance := Path("net"))
    assert run("convert", instance, "lp.mps", "--problem", problem).status == 0
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    assert highs.readModel("lp.mps") == highspy.HighsStatus.kOk
    highs.run()
    status = highs.modelStatusToString(highs.getModelStatus()).lower()
    sign = -1 if "The maximum is the negative" in Path("lp.mps").read_text() else 1
    return pytest.approx(sign * highs.getObjectiveValue(), rel=1e-7) if status == "optimal" else status


@pytest.mark.parametrize(("case", "problem", "status", "expected"), EXPECTED)
def test_the_lp_of_each_case(case, problem, status, expected, run):
    assert second_opinion(run, CASES / case, problem) == (float(expected) if status == "0" else expected)


def test_a_maximum_has_only_the_sections_that_every_solver_reads(run):
    edges = {"tail": ["a", "b"], "head": ["b", "c"], "capacity": [7, 5]}
    demands = {"source": ["a", "a"], "sink": ["b", "c"], "demand": [9, 9], "value": [1, 3]}
    assert second_opinion(run, {"edges": edges, "demands": demands}, "max-flow") == 17
    sections = [line.split()[0] for line in Path("lp.mps").read_text().splitlines() if line[0] not in " *"]
    assert sections == ["NAME", "ROWS", "COLUMNS", "RHS", "BOUNDS", "ENDATA"]


@pytest.mark.parametrize("problem", ["min-cost", "concurrent", "max-flow"])
@pytest.mark.parametrize("seed", range(5))
def test_the_lp_of_random_pairs(problem, seed, run):
    tables = oracle.random_tables(seed, uncapped=problem == "max-flow")
    assert second_opinion(run, tables, problem) == oracle.optimum(tables, problem)


def test_the_lp_with_commodities_own_costs_and_limits(run):
    tables = {
        "edges": {"tail": [0, 0], "head": [1, 1], "capacity": [4, 9], "cost": [1, 5]},
        "demands": {"source": [0], "sink": [1], "demand": [3], "commodity": ["p"]},
        "supplies": {"node": [0, 1], "supply": [3, -3], "commodity": ["q", "q"]},
        "commodity_edges": {"commodity": ["p", "p"], "edge": [0, 1], "cost": [None, 20], "capacity": [2, None]},
    }
    assert second_opinion(run, tables, "min-cost") == (2 + 20) + (2 + 5)


def test_the_lp_with_gains(run):
    edges = {"tail": [0, 1, 0], "head": [1, 2, 2], "capacity": [10, 4, 2], "cost": [1, 1, 9], "gain": [0.5, 0.5, 1]}
    tables = {"edges": edges, "demands": {"source": [0], "sink": [2], "demand": [np.inf]}}
    assert second_opinion(run, tables, "max-flow") == 4
    tables["demands"]["demand"] = [3]
    assert second_opinion(run, tables, "min-cost") == 8 + 4 + 9
    supplies = {"node": [0, 2], "supply": [6, -3]}
    assert second_opinion(run, {"edges": edges, "supplies": supplies}, "min-cost") == 4 + 2 + 2 * 9


@pytest.mark.parametrize(
    ("problem", "rows", "optimum"),
    [("packing", {"at_most": [4, 6]}, 2 * 1 + 3 * 1.5), ("covering", {"at_least": [4, 6]}, 1 * 1 + 1 * 3),
     ("mixed", {"at_least": [4, None], "at_most": [None, 6]}, 1 / 3)],
)  # fmt: skip
def test_the_lp_of_a_program(problem, rows, optimum, run):
    matrix = {"row": [0, 0, 1, 1], "column": ["x", "y", "x", "y"], "value": [1, 2, 3, 1]}
    columns = {"column": ["x", "y"], "value": [2, 3], "cost": [1, 1], "upper": [1, None]}
    assert (
        second_opinion(run, {"matrix": matrix, "rows": {"row": [0, 1], **rows}, "columns": columns}, problem) == optimum
    )


def test_parquet_reads_back_the_same_and_keeps_the_problem(run, save):
    edges, _ = samples.network(0)
    file = save("net.max", samples.dimacs(edges, [(edges[0][0], "s"), (edges[0][1], "t")], "max"))
    for _ in range(2):
        assert run("convert", file, "out").status == 0
    assert distflow.read("out").tables == distflow.read(file).tables
    assert json.loads(pq.read_metadata("out/edges.parquet").metadata[b"distflow"])["format"] == 1
    assert json.loads(run("solve", "out", "--json").out)["problem"] == "max-flow"


@pytest.mark.parametrize("out", ["net", "mine.mps", "mine.mps/inside", "net/edges.csv"])
def test_nothing_of_the_users_is_replaced(out, run, save, tmp_path):
    save("net/edges.csv", "tail,head,capacity\na,b,1\n")
    save("net/demands.csv", "source,sink,demand\na,b,1\n")
    save("mine.mps", "NAME mine\n")
    before = {file: file.is_file() and file.read_bytes() for file in tmp_path.rglob("*")}
    assert run("convert", "net", out, "--problem", "min-cost").status == 2
    assert {file: file.is_file() and file.read_bytes() for file in tmp_path.rglob("*")} == before


def test_an_lp_that_cannot_be_written(run, monkeypatch, tmp_path):
    assert "two linear programs" in run("convert", CASES / "gains", "a.mps", "--problem", "min-cost-max-flow").err
    assert "--problem" in run("convert", CASES / "zones", "a.mps").err
    monkeypatch.setattr(formulation, "VARIABLES", 3)
    assert "past the limit" in run("convert", CASES / "zones", "a.mps", "--problem", "min-cost").err
    assert not list(tmp_path.iterdir())


def test_tables_go_to_a_uri_but_single_files_do_not(run, tmp_path):
    assert run("convert", CASES / "zones", (tmp_path / "there").as_uri()).status == 0
    assert distflow.read(tmp_path / "there").tables == distflow.read(CASES / "zones").tables
    assert run("convert", CASES / "zones", (tmp_path / "a.mps").as_uri(), "--problem", "min-cost").status == 2
    assert [file.name for file in tmp_path.iterdir()] == ["there"]
