"""One road, as each tool writes it. It takes 10 minutes when empty, and carries 2,000 cars an hour each way."""

import pandas as pd
import pytest

import distflow
from tests.support.solving import solved

NODES = "node_id,zone_id,x_coord,y_coord\n1,1,0,0\n2,2,1,0\n"
DEMAND = "o_zone_id,d_zone_id,volume\n1,2,2000\n2,1,2000\n"
TOTAL = 4000 * 10 * 1.15
ENDS = "link_id,from_node_id,to_node_id"
PLAIN = f"{ENDS},dir_flag,length,free_speed,lanes,capacity"
YAML = "unit:\n  length_unit: meter\n  speed_unit: kmph\n{}:\n  - period: AM\n    time_period: 0700_0900\n"

ROADS = {
    "osm2gmns": {
        "link.csv": f"{ENDS},osm_way_id,directed,dir_flag,length,free_speed,lanes,capacity,allowed_uses\n"
        "1,1,2,9,1,1,5000,30,2,2000,auto\n2,2,1,9,1,-1,5000,30,2,2000,auto\n3,1,2,8,1,1,100,5,1,800,walk\n"
    },
    "old osm2gmns": {
        "link.csv": f"{ENDS},osm_way_id,dir_flag,length,free_speed,lanes,capacity,from_biway\n"
        "1,1,2,9,1,5000,30,2,1000,1\n2,2,1,9,1,5000,30,2,1000,1\n"
    },
    "AequilibraE's export": {
        "link.csv": f"{ENDS},directed,length,allowed_uses,facility_type,dir_flag,free_speed,lanes,capacity\n"
        "1,1,2,0,5,ct,primary,1,30,2,2000\n1,2,1,1,5,ct,primary,-1,30,2,2000\n2,1,2,1,1,wb,path,1,5,1,99\n"
    },
    "AequilibraE": {
        "link.csv": "link_id,a_node,b_node,direction,distance,modes,speed_ab,speed_ba,travel_time_ab,travel_time_ba,"
        "lanes_ab,lanes_ba,capacity_ab,capacity_ba\n1,1,2,0,5000,c,30,15,,10,2,2,2000,2000\n"
    },
    "GMNS": {
        "link.csv": f"{ENDS},directed,dir_flag,length,free_speed,lanes,capacity\n1,1,2,false,-1,26400,30,2,1000\n",
        "config.csv": "dataset_name,long_length,speed\nTown,Feet,miles per hour\n",
    },
    "Path4GMNS": {
        "link.csv": f"{PLAIN},cost,VDF_fftt1,VDF_cap1\n1,1,2,1,1,60,2,2000,3,10,2000\n2,2,1,1,5,30,2,1000,0,,\n",
        "settings.yml": "demand_periods:\n  - period: AM\n    time_period: 0700-0900\n",
    },
    "DTALite": {"link.csv": f"{PLAIN}\n1,1,2,0,5000,30,2,500\n", "settings.yml": YAML.format("demand_period")},
    "TAPLite": {
        "link.csv": f"{PLAIN},vdf_plf\n1,1,2,1,5000,30,2,500,0.5\n2,1,2,-1,5000,30,1,500,1\n",
        "settings.csv": "demand_period_starting_hours,demand_period_ending_hours,first_through_node_id\n6,10,-1\n",
        "link_performance.csv": "link_id,from_node_id,to_node_id,volume\n1,1,2,7\n",
    },
    "decimal commas": {"link.csv": f"{PLAIN},vdf_plf\n".replace(",", ";") + "1;1;2;0;7,5;45;2,5;1600;0,5\n"},
    "units in the headers": {"link.csv": f"{ENDS},directed,length_km,Free speed (m/s),capacity\n1,1,2,0,6,10,2000\n"},
}


@pytest.fixture
def folder(save):
    def folder(files):
        for name, text in ({"node.csv": NODES, "demand.csv": DEMAND} | files).items():
            file = save(f"net/{name}", text)
        return file.parent

    return folder


@pytest.mark.parametrize("tool", ROADS)
def test_each_tool_means_the_same_road(tool, folder, run):
    net = folder(ROADS[tool])
    assert run("convert", net, "stored").status == 0
    for instance in (net, net / "link.csv", "stored", distflow.read(net).tables):
        assert solved(instance, "equilibrium").total_time == pytest.approx(TOTAL)


def test_a_two_way_link_shares_its_capacity_only_off_the_road():
    demands = {"source": [1, 2], "sink": [2, 1], "demand": [2000, 2000]}
    edges = {"tail": [1], "head": [2], "capacity": [2000], "cost": [10]}
    assert solved(
        {"edges": edges | {"two_way": [True]}, "demands": demands}, "equilibrium"
    ).total_time == pytest.approx(TOTAL)
    assert solved(
        {"edges": edges | {"undirected": [True]}, "demands": demands}, "equilibrium"
    ).total_time == pytest.approx(4000 * 34)
    for column, congestion in (("two_way", 2), ("undirected", 2), ("oneway", 1)):
        result = solved({"edges": edges | {column: [column != "oneway"]}, "demands": demands}, "concurrent")
        assert result.objective == pytest.approx(congestion, rel=1e-4)


@pytest.mark.parametrize("names", [{"edge": [0]}, {"link_id": [7]}])
def test_a_class_is_kept_off_a_two_way_road_in_both_directions(names):
    edges = {
        "link_id": [7, 8],
        "tail": [1, 1],
        "head": [2, 2],
        "capacity": [None] * 2,
        "cost": [1, 5],
        "two_way": [1, 1],
    }
    demands = {"source": [1, 2], "sink": [2, 1], "demand": [1, 1], "class": ["truck"] * 2}
    own = {"vehicle_classes": {"class": ["truck"]}, "vehicle_edges": {"class": ["truck"], "closed": [True], **names}}
    assert solved({"edges": edges, "demands": demands, **own}, "equilibrium").total_time == 10


def test_the_value_of_time_prices_a_toll(folder):
    links = f"{PLAIN},toll\n1,1,2,0,5,30,2,1000,2\n"
    net = folder({"link.csv": links, "mode_type.csv": "mode_type,vot,pce,demand_file\nsov,20,1,demand.csv\n"})
    assert solved(net, "equilibrium").total_time == pytest.approx(TOTAL + 4000 * 6)


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        (
            {"config.csv": "long_length,speed\nleagues,mph\n"},
            "'leagues' is no known unit of length; give --length-unit",
        ),
        ({"config.csv": "long_length,speed\nkm,knots\n"}, "--speed-unit"),
        (
            {"mode_type.csv": "mode_type,pce,demand_file\nsov,1,demand.csv\nhov,1,hov.csv\n"},
            "adds the demands in hov.csv",
        ),
        (
            {"settings.yml": "demand_files:\n  - file_name: demand.csv\n    scale_factor: 1.2\n"},
            "--ignore settings.yml",
        ),
        ({"config.csv": "key,value\nlong_length,meter\n"}, "--ignore config.csv"),
        ({"settings.yml": "a: &x [1]\nb: *x\n"}, "not readable YAML"),
        ({"settings.csv": "[assignment],,mode\n,,ue\n"}, "--ignore settings.csv"),
        ({"link.csv": f"{PLAIN}\n1,1,2,0,5000,30,2,1000\n"}, "167 hours.*--length-unit"),
        ({"link.csv": f"{PLAIN}\n1,1,2,0,0,30,2,1000\n"}, "every free-flow time is 0"),
        (
            {"link.csv": f"{PLAIN}\n1,1,2,1,5,30,2,1000\n2,2,1,1,,30,2,1000\n"},
            r"line 3\), column 'length': the cell is empty",
        ),
    ],
)
def test_what_cannot_be_honoured_is_refused(files, cause, folder):
    with pytest.raises(distflow.InputError, match=cause):
        distflow.solve(folder({"link.csv": f"{PLAIN}\n1,1,2,0,5,30,2,1000\n"} | files), "equilibrium")


def test_a_flag_overrules_the_units_and_a_frame_that_lost_them_is_refused(folder):
    net = folder({"link.csv": f"{PLAIN}\n1,1,2,0,26400,30,2,1000\n", "config.csv": "long_length,speed\nmile,mph\n"})
    instance = distflow.read(net, length_unit="ft")
    assert solved(instance, "equilibrium").total_time == pytest.approx(TOTAL)
    frames = {name: pd.DataFrame(table.to_pydict()) for name, table in instance.tables.items()}
    with pytest.raises(distflow.InputError, match="--length-unit"):
        solved(frames, "equilibrium")
    assert solved(distflow.Instance(**frames, length_unit="ft"), "equilibrium").total_time == pytest.approx(TOTAL)
