"""Which entries of a folder are an instance's tables, and that `submit` sends them all."""

import gzip
import io
import zipfile

import pandas as pd
import polars as pl
import pytest

import distflow
from distflow.cli.bundle import bundle
from distflow.cli.solve import solve
from tests.support.samples import arcs, pairs

EDGES = {"tail": [1, 1, 2], "head": [2, 3, 3], "capacity": [5.0, 6.0, 7.5]}
ARCS = [("1", "2", 5, 0), ("1", "3", 6, 0), ("2", "3", 7.5, 0)]
DEMANDS = "source,sink,demand\n1,3,2\n"


def polars_parquet(save, net):
    pl.DataFrame(EDGES).write_parquet(net / "edges", partition_by="tail")


def bare_parquet(save, net):
    save("net/edges/000000_0", pd.DataFrame(EDGES).to_parquet())


def spark_csv(save, net):
    save("net/edges.csv/_SUCCESS", "")
    save("net/edges.csv/part-00000-c000.csv", "")
    save("net/edges.csv/part-00001-c000.csv", "tail,head,capacity\n1,2,5\n1,3,6\n")
    save("net/edges.csv/part-00002-c000.csv.gz", gzip.compress(b"head,tail,capacity\n3.0,2,7.5\n"))


def duckdb_csv(save, net):
    (net / "edges").mkdir()
    save("net/edges/tail=1/data_0.csv", "head,capacity\n2,5\n3,6\n")
    save("net/edges/tail=2/data_0.csv", "head,capacity\n3,7.5\n")


def workbook(save, net):
    pd.DataFrame(EDGES).to_excel(net / "edges.xlsx")


def gmns(save, net):
    save("net/link.csv", "link_id,from_node_id,to_node_id,lanes,capacity\n1,1,2,1,5\n2,1,3,2,3\n3,2,3,3,2.5\n")
    save("net/node.csv", "node_id,zone_id\n1,7\n2,\n3,8\n")
    save("net/demands.csv", "o_zone_id,d_zone_id,volume\n7,8,2\n")


@pytest.mark.parametrize("write", [polars_parquet, bare_parquet, spark_csv, duckdb_csv, workbook, gmns])
def test_a_folder_is_read_and_sent_whole(write, save, tmp_path):
    net = save("net/demands.csv", DEMANDS).parent
    write(save, net)
    save("net/private.txt", "not a table")
    options = solve.make_context(None, [str(net)]).params
    with zipfile.ZipFile(io.BytesIO(bundle("solve", solve, options))) as archive:
        archive.extractall(tmp_path / "sent", [name for name in archive.namelist() if name.startswith("instance/")])
    assert not (tmp_path / "sent/instance/net/private.txt").exists()
    for folder in (net, tmp_path / "sent/instance/net"):
        assert (arcs(distflow.read(folder)), pairs(distflow.read(folder))) == (ARCS, [("1", "3", 2)])


@pytest.mark.parametrize("write", [polars_parquet, duckdb_csv])
def test_folders_of_parts_can_be_named_themselves(write, save):
    trips = save("trips/part-0.csv", DEMANDS).parent
    save("trips/part-1.csv", DEMANDS)
    write(save, net := save("net/notes", "").parent)
    instance = distflow.read((net / "edges").rename(net / "roads"), trips)
    assert (arcs(instance), pairs(instance)) == (ARCS, [("1", "3", 2)] * 2)


def test_a_fault_names_its_part(save):
    spark_csv(save, net := save("net/demands.csv", DEMANDS).parent)
    save("net/edges.csv/part-00003.csv", "tail,head,capacity\n1,2,many\n")
    with pytest.raises(distflow.InputError, match=r"row 3 \(line 2 of part-00003.csv\), column 'capacity'"):
        distflow.read(net)
    save("net/edges.csv/part-00003.csv", "1,2,3\n")
    with pytest.raises(distflow.InputError, match=r"part-00003\.csv: the header differs"):
        distflow.read(net)


def test_other_things_under_a_table_name_are_left_alone(save):
    net = save("net/edges.csv", "from,to,cap\n1,3,1\n").parent
    save("net/nodes/nodes.shp", "a map")
    save("net/demands/morning.csv", DEMANDS)
    save("net/supplies.ods", "a sheet")
    with pytest.raises(distflow.InputError, match=r"supplies\.ods: a table must be CSV.*--ignore supplies\.ods"):
        distflow.read(net)
    assert list(distflow.read(net, ignore="supplies.ods").tables) == ["edges"]
