"""What a table of allowed paths may hold that would silently leave demand without them."""

import pytest

import distflow
from tests.support.solving import solved

EDGES = "tail,head,capacity,undirected\na,b,2,yes\nb,c,2,yes\na,c,1,yes\n"


@pytest.fixture
def with_paths(save):
    save("edges.csv", EDGES)
    save("demands.csv", "source,sink,demand\na,c,3\nb,c,1\nb,a,0\n")
    return lambda text: save("allowed_paths.csv", text).parent


@pytest.mark.parametrize("header", ["source,sink,nodes", "demand,edges"])
def test_a_table_with_only_a_header_is_refused(header, with_paths):
    with pytest.raises(distflow.InputError, match=r"allowed_paths.csv: the table has no rows"):
        distflow.solve(with_paths(header + "\n"), "max-flow")


@pytest.mark.parametrize("path", ["a\u00a0> b\u00a0>\u00a0c", "a\u00a0b c\u00a0", "a\u00a0 b c", "a;b\u00a0;c"])
def test_a_no_break_space_is_a_space(path, with_paths):
    assert solved(with_paths(f"nodes\n{path}\n"), "max-flow").allowed_paths["edges"].to_pylist() == [[0, 1]]


def test_a_path_for_no_demand_is_refused_while_a_demand_has_none(with_paths):
    with pytest.raises(distflow.InputError, match=r"row 1 .*path's ends, c -> b.* demand 1 \(b -> c\) has no"):
        distflow.solve(with_paths("nodes\na c\nc b\n"), "max-flow")


def test_and_is_otherwise_spare(with_paths, caplog):
    assert solved(with_paths("nodes\na c\nc b\nb c\n"), "max-flow").objective == pytest.approx(2)
    assert "no demand has this path's ends, c -> b" in caplog.text
