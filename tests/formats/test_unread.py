"""Every other table in an instance's folder is refused or listed."""

import pandas as pd
import pytest

import distflow
from distflow.cli.bundle import bundle
from distflow.cli.solve import solve

EDGES = "link_id,from,to,capacity\nL1,Port,Mill,5\nL2,Mill,Town,5\n"
DEMANDS = "source,sink,demand\nPort,Town,2\n"


@pytest.fixture
def net(save):
    save("net/edges.csv", EDGES)
    return save("net/demands.csv", DEMANDS).parent


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("closures.csv", "link_id\nL2\n"),
        ("Sperrungen.tsv", "Ort\tGrenze\nMill\t1\n"),
        ("modules.csv", "edge,size,cost\n0,40,9\n"),
        ("demands_pm.csv", DEMANDS),
        ("limits.parquet", None),
        ("limits.xlsx", None),
    ],
)
def test_a_table_that_names_the_network_is_refused(name, text, net, save):
    frame = pd.DataFrame({"site": ["Mill"], "limit": [1]})
    save(f"net/{name}", text) if text else (frame.to_excel if name.endswith("xlsx") else frame.to_parquet)(net / name)
    with pytest.raises(distflow.InputError, match=f"{name}.*--ignore {name}"):
        distflow.read(net)
    with pytest.raises(distflow.InputError, match=f"--ignore {name}"):
        bundle("solve", solve, solve.make_context(None, [str(net)]).params)
    for ignored in (name, name.partition(".")[0]):
        assert str(net / name) in distflow.solve(distflow.read(net, ignore=ignored), "max-flow").not_read


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("README.txt", "From the Port to the Town, by way of the Mill.\n"),
        ("prices.csv", "product,price\nnuts,1\nbolts,0\n"),
        ("places.csv", "node,lat,lon\nMill,1,2\n"),
        ("counts.csv", "link_id,count\nL1,900\n"),
        ("risks.csv", "scenario,link_id\nflood,L1\n"),
        ("times.csv", "source,sink,time,cost\nPort,Town,3,3\n"),
        ("empty.csv", ""),
    ],
)
def test_any_other_is_listed(name, text, net, save):
    save(f"net/{name}", text)
    assert str(net / name) in distflow.solve(net, "max-flow").not_read


def test_demands_that_the_user_chose_among_several(net, save):
    evening = save("net/evening.csv", "source,sink,demand\nPort,Town,3\n")
    save("net/night.csv", DEMANDS)
    result = distflow.solve(distflow.read(net, evening), "max-flow")
    assert result.objective == 3
    assert {str(net / "demands.csv"), str(net / "night.csv")} <= set(result.not_read)
