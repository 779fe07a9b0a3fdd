"""What a table says that changes the answer is honoured or refused, whatever holds the table."""

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import distflow
from tests.support.samples import arcs, pairs, rows

AB, BA, BC, CB = ("a", "b", 5, 1), ("b", "a", 5, 1), ("b", "c", 7, 2), ("c", "b", 7, 2)


def two_edges(header, first, second):
    return f"from,to,capacity,cost,{header}\na,b,5,1,{first}\nb,c,7,2,{second}\n"


CASES = [
    (two_edges("directed", "TRUE", "FALSE"), [AB, BC, CB]),
    (two_edges("Is Directed", "", "0"), [AB, BC, CB]),
    (two_edges("oneway", "yes", ""), [AB, BC, CB]),
    (two_edges("one_way", "-1", "no"), [BA, BC, CB]),
    (two_edges("ONEWAY", "T", "B"), [BA, BC, CB]),
    (two_edges("Oneway", "N", "TF"), [CB]),
    (two_edges("Two-way?", "Y", "N"), [AB, BA, BC]),
    (two_edges("bidirectional", "", "1.0"), [AB, BC, CB]),
    (two_edges("Dir", "-1", "0"), [BA, BC, CB]),
    (two_edges("dir_flag", "1", "0"), [AB, BC, CB]),
    (two_edges("directed,dir_flag", "1,-1", "1,0"), [AB, BC]),
    (two_edges("direction", "Both", "one-way"), [AB, BA, BC]),
    (two_edges("direction", "<->", "<-"), [AB, BA, CB]),
    (two_edges("Type", "Directed", "Undirected"), [AB, BC, CB]),
    (two_edges("type", "road", "both"), [AB, BC]),
    ("u,v,capacity,cost,two_way\na,b,5,1,1\nb,a,5,1,1\nb,c,7,2,1\n", [AB, BA, BC, CB]),
    ("u,v,capacity_forward,capacity_backward,cost\na,b,5,0,1\nb,c,7,7,2\n", [AB, BC, CB]),
    ("from,to,capacity,cost,direction\na,b,5,1,forward\nb,a,5,1,backward\n", [AB, BA]),
    ("from,to,capacity,cost,direction\na,b,5,1,forward\na,b,5,1,backward\n", [AB, BA]),
    ("from,to,capacity,cost,dir\na,b,5,1,0\nb,a,5,1,1\n", [AB, BA]),
    (two_edges("direction", "NB", "SB"), [AB, BC]),
    (two_edges("direction", "0", "270"), [AB, BC]),
    ("u,v,capacity,cost,oneway\na,b,5,1,False\nb,a,5,1,False\nb,c,7,2,True\n", [AB, BA, BC]),
    (two_edges("reverse_cost", "-1", "3.5"), [AB, BC, ("c", "b", 7, 3.5)]),
    (two_edges("reverse_capacity", "", "4"), [AB, BC, ("c", "b", 4, 2)]),
    ("source,target,capacity,reverse_capacity,cost,reverse_cost\na,b,-1,5,-1,1\nb,c,7,-1,2,-1\n", [BA, BC]),
    ("from,to,Dir,AB_Capacity,BA_Capacity,ABCost,BACost\na,b,-1,9,5,9,1\nb,c,0,7,3,2,4\n", [BA, BC, ("c", "b", 3, 4)]),
    ("a_node,b_node,direction,capacity_ab,capacity_ba,cost\na,b,1,5,9,1\nb,c,0,7,7,2\n", [AB, BC, CB]),
    (two_edges("active", "false", "true"), [BC]),
    (two_edges("Status", "Open", "Closed"), [AB]),
    (two_edges("Link status", "up", "DOWN"), [AB]),
    (two_edges("State", "OK", "TX"), [AB, BC]),
    (two_edges("allowed_uses", "auto;bike", '"WALK, BIKE"'), [AB]),
    (two_edges("allowed_uses", "walk", "walk;bike"), [AB, BC]),
    (two_edges("modes", "w", "cwb"), [BC]),
    (two_edges("modes", "road;rail", "sea"), [AB, BC]),
    (
        "u,v,capacity,cost,oneway\na,b,5,1,no\nb,a,3,9,no\nb,c,7,2,no\n",
        sorted([AB, BA, BC, CB, ("a", "b", 3, 9), ("b", "a", 3, 9)]),
    ),
    (two_edges("lanes", "2", "3"), [AB, BC]),
    ("from,to,Capacity (veh/h/lane),cost,Lanes\na,b,2.5,1,2\nb,c,7,2,\n", [AB, BC]),
    ("link_id,from_node_id,to_node_id,capacity,cost,lanes\n1,a,b,1,1,5\n2,b,c,7,2,0\n", [AB]),
    ("from,to,cap,cost\n1,2.0,5,1\n2,3.0,7,2\n", [("1", "2", 5, 1), ("2", "3", 7, 2)]),
    ("from,to,cap,cost\n1.0,2,5,1\n2.0,3,7,2\n", [("1", "2", 5, 1), ("2", "3", 7, 2)]),
    ("from,to,cap,cost\n1,1e+06,5e0,1\n1000000,3,7,2E+00\n", [("1", "1000000", 5, 1), ("1000000", "3", 7, 2)]),
    ("from,to,cap,cost\nx,2.0,5,1\n2,3.0,7,2\n", [("2", "3", 7, 2), ("x", "2", 5, 1)]),
    ("from,to,cap,cost\n1.1,1.0,5,1\n1.0,1,7,2\n", [("1.0", "1", 7, 2), ("1.1", "1.0", 5, 1)]),
]


@pytest.mark.parametrize("holder", ["csv", "parquet", "xlsx", "frame", "converted"])
@pytest.mark.parametrize(("text", "expected"), CASES, ids=range(len(CASES)))
def test_edges_mean_the_same_in_any_holder(text, expected, holder, save, run, tmp_path):
    file = save("e.csv", text)
    frame = pd.read_csv(file, converters={"from": str, "to": str})
    if holder == "converted":
        assert run("convert", file, "stored").status == 0
        file = tmp_path / "stored"
    elif holder == "parquet":
        frame.to_parquet(file := tmp_path / "e.parquet")
    elif holder == "xlsx":
        frame.to_excel(file := tmp_path / "e.xlsx", index=False)
    instance = distflow.Instance(frame) if holder == "frame" else distflow.read(file)
    assert arcs(instance) == expected
    assert arcs(distflow.Instance(**instance.tables)) == expected


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        (two_edges("oneway", "yes", "sometimes"), r"line 3\), column 'oneway': 'sometimes' is no known direction"),
        (two_edges("direction", "F", "B"), "both or backward"),
        (two_edges("status", "open", "mothballed"), r"line 3\), column 'status': 'mothballed' is neither"),
        (two_edges("status", "", "Planned"), "'Planned' is neither"),
        (two_edges("allowed_uses", "auto", "hovercraft;sled"), "no known mode"),
        ("u,v,capacity,cost,oneway\na,b,5,1,no\nb,a,5,9,no\n", "a second two-way edge, or the way back"),
        (two_edges("dir", "1", "2"), "column 'dir': 2 is no known direction"),
        (two_edges("oneway,two_way", "1,0", "1,1"), "disagrees with the column 'oneway'"),
        (two_edges("reverse_cost,reverse_capacity", "1,1", "1,"), "column 'reverse_capacity': the cell is empty"),
        (two_edges("reverse_cost,undirected", "1,0", "1,1"), "undirected edge cannot also"),
        (two_edges("reverse_cost", "1", "far"), "'far' is not a number"),
        ("from,to,cap,directed\na,b,1,1\nb,c,1\n", "line 3, column 'directed'"),
        ("from,to,cap\n1,1.23457E+11,1\n", "has lost digits"),
        ("from,to,cap\n1,#N/A,1\n", "a spreadsheet's error"),
    ],
)
def test_what_is_in_doubt_is_refused(text, complaint, save):
    with pytest.raises(distflow.InputError, match=complaint):
        distflow.read(save("e.csv", text))


def test_a_named_column_brings_its_own_reverse(save, notices):
    text = "from;to;cap;AB_Time;BA_Time\na;b;5;1,5;1.200,5\n"
    instance = distflow.read(save("e.csv", text), column={"cost": "AB_Time"})
    assert rows(instance, "edges", "tail", "cost", "reverse_of") == [("a", 1.5, None), ("b", 1200.5, 0)]
    assert "'BA_Time'" in notices()
    text = "source,target,cap,cost,reverse_cost,km\na,b,5,-1,9,1\nb,c,7,9,-1,2\n"
    assert arcs(distflow.read(save("e.csv", text), column={"cost": "km"})) == [BA, BC]


def test_a_stored_instance_only_carries_its_other_columns(tmp_path):
    edges = {"tail": ["1", "2"], "head": ["2.0", "3.0"], "capacity": [5, 7], "directed": [False, False]}
    edges |= {"reverse_capacity": [1, 1], "min_flow": [1, 1], "active": [False, True]}
    tables = {"edges": edges, "nodes": {"node": ["1"], "throughput": [0], "zone_id": [2]}}
    for name, columns in tables.items():
        pq.write_table(pa.table(columns, metadata={"distflow": '{"format": 1}'}), tmp_path / f"{name}.parquet")
    assert {name: table.to_pydict() for name, table in distflow.read(tmp_path).tables.items()} == tables


def test_floats_in_any_table_find_their_ids(save):
    save("net/edges.csv", "from,to,cap\n1,2,5\n2,100000,5\n")
    save("net/nodes.csv", "node,through\n2.0,false\n1e+05,true\n")
    folder = save("net/demands.csv", "from,to,demand\n1.000000000000000000e+00,1e+05,3\n").parent
    instance = distflow.read(folder)
    assert pairs(instance) == [("1", "100000", 3)]
    assert instance._model.network.through.tolist() == [True, False, True]


def test_nodes_listed_under_other_ids_are_refused(save):
    files = save("e.csv", "from,to,cap\na,b,1\n"), save("n.csv", "node_id,name,through\n1,a,0\n2,b,1\n")
    with pytest.raises(distflow.InputError, match="--column node=name"):
        distflow.read(files[0], nodes=files[1])
    assert distflow.read(files[0], nodes=files[1], column={"node": "name"})._model.network.through.tolist() == [0, 1]


def test_a_commodity_finds_its_edge_by_a_shared_id(save):
    save("net/edges.csv", "edge_id,from,to,cap\n1,a,b,5\n2,a,b,5\n")
    folder = save("net/commodity_edges.csv", "commodity,edge_id,cost\n0,1,4\n").parent
    assert rows(distflow.read(folder), "commodity_edges", "edge") == [(0,)]
    save("net/commodity_edges.csv", "commodity,edge,cost\n0,1,4\n")
    with pytest.raises(distflow.InputError, match="the number of one edge, from 0, and the edge_id of another"):
        distflow.read(folder)
    assert rows(distflow.read(folder, ignore="edge_id"), "commodity_edges", "edge") == [(1,)]
