import sys

import h5py
import numpy as np
import pytest

import distflow
from tests.support.folders import ROOT
from tests.support.solving import solved

TOWN = ROOT / "examples/town"
TRIPS = np.array([[0, 300, 2200], [200, 0, 900], [700, 400, 0]])


@pytest.fixture
def omx(tmp_path):
    def omx(matrices, lookups=(), name="demands.omx"):
        with h5py.File(tmp_path / name, "w") as root:
            root.update({f"data/{name}": cells for name, cells in matrices.items()})
            root.update({f"lookup/{name}": cells for name, cells in dict(lookups).items()})
        return tmp_path / name

    return omx


def trips(instance):
    return {(int(row["source"]), int(row["sink"])): row["demand"] for row in instance.tables["demands"].to_pylist()}


@pytest.mark.parametrize(
    ("matrices", "lookups", "column"),
    [
        ({"trips": TRIPS}, {}, {}),
        ({"trips": TRIPS[::-1, ::-1].astype(">f4")}, {"taz": np.array([3, 2, 1], ">u4")}, {}),
        ({"trips": TRIPS}, {"zone": np.array([b"1", b"2", b"3"])}, {}),
        ({"am": TRIPS, "pm": TRIPS.T}, {"a": [7, 8, 9], "b": [1.0, 2.0, 3.0]}, {"demand": "am", "source": "b"}),
    ],
)
def test_a_matrix_gives_the_demands_of_the_trip_file(omx, matrices, lookups, column):
    assert trips(distflow.read(TOWN, omx(matrices, lookups), column=column)) == trips(distflow.read(TOWN))


def test_without_a_lookup_a_zone_0_needs_a_choice(omx, save):
    edges, file = save("e.csv", "from,to,capacity\n0,1,9\n1,2,9\n"), omx({"trips": [[0, 5], [0, 0]]})
    with pytest.raises(distflow.InputError, match="--column source=from_0 or source=from_1"):
        distflow.read(edges, file)
    for first in (0, 1):
        assert trips(distflow.read(edges, file, column={"source": f"from_{first}"})) == {(first, first + 1): 5}


def test_cells_marked_as_missing_have_no_trips(omx):
    file = omx({"trips": np.where(TRIPS > 0, TRIPS, -1)})
    with h5py.File(file, "a") as root:
        root["data/trips"].attrs["NA"] = -1
    assert trips(distflow.read(TOWN, file)) == trips(distflow.read(TOWN))


@pytest.mark.parametrize(
    ("matrices", "lookups", "cause"),
    [
        ({}, {}, "there is no matrix"),
        ({"am": TRIPS, "pm": TRIPS}, {}, "choose among 'am', 'pm' with --column demand=NAME"),
        ({"am": TRIPS[:2]}, {}, "expected a square matrix"),
        ({"am": -TRIPS}, {}, "from zone 1 to zone 2: -300 is not a number of trips"),
        ({"am": TRIPS}, {"zone": [1, 2]}, "an id for each of the 3 zones"),
        ({"am": TRIPS}, {"zone": [1, 2, 2]}, "zone 2 is listed twice"),
        ({"am": h5py.ExternalLink("other.omx", "data/am")}, {}, "a link to data elsewhere"),
    ],
)
def test_a_bad_file_is_refused(omx, matrices, lookups, cause):
    with pytest.raises(distflow.InputError, match=cause):
        distflow.read(TOWN, omx(matrices, lookups))


def test_a_cut_file_and_a_missing_package_are_named(omx, monkeypatch):
    file = omx({"trips": TRIPS})
    file.write_bytes(file.read_bytes()[:900])
    with pytest.raises(distflow.InputError, match="not a readable OMX file"):
        distflow.read(TOWN, file)
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(distflow.InputError, match=r"distflow\[omx\]"):
        distflow.read(TOWN, file)


def test_classes_go_in_and_come_out_by_zone(omx, save, tmp_path):
    save("link.csv", "link_id,from_node_id,to_node_id,capacity,fftt,b,power\n8,1,2,10,2,1,1\n9,1,2,,50,0,1\n")
    save("node.csv", "node_id,zone_id\n1,20\n2,10\n")
    save("vehicle_classes.csv", "class,pce\ncar,1\ntruck,2\n")
    save("vehicle_edges.csv", "class,link_id,closed\ntruck,8,yes\n")
    omx({"car": [[0, 0], [5, 0]], "truck": [[0, 0], [3, 0]], "all": [[0, 0], [8, 0]]}, {"id": [10, 20]}, "demand.omx")
    result = solved(tmp_path, "equilibrium")
    for _ in range(2):
        distflow.skim(tmp_path, result, out=tmp_path / "times.omx")
    distflow.select_link(result, 1, out=tmp_path / "users.omx")
    with h5py.File(tmp_path / "times.omx") as times, h5py.File(tmp_path / "users.omx") as users:
        assert (times.attrs["OMX_VERSION"], times.attrs["SHAPE"].tolist()) == (b"0.2", [2, 2])
        assert times["lookup/zone"][()].tolist() == users["lookup/zone"][()].tolist() == [10, 20]
        assert (times["data/time_car"][1, 0], times["data/time_truck"][1, 0]) == pytest.approx((3, 50))
        assert times["data/cost_truck"][1, 0] == pytest.approx(50)
        assert users["data/flow_truck"][()].tolist() == [[0, 0], [3, 0]]
