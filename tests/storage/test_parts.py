"""Folders of Parquet parts, as their usual writers leave them: here, at a URI, and read a part at a time."""

import json
import logging

import duckdb
import polars as pl
import pyarrow as pa
import pyarrow.dataset as ds
import pyarrow.parquet as pq
import pytest

import distflow
from distflow.storage.parquet import parts

ROWS = 12
DEMANDS = pa.table({"source": ["a"] * ROWS, "sink": ["b"] * ROWS, "demand": range(1, ROWS + 1)})
EDGES = pa.table({"tail": ["a"] * ROWS, "head": ["b"] * ROWS, "capacity": range(1, ROWS + 1)})


class Folder:
    """An instance of which one table is in parts."""

    def __init__(self, home, name, as_uri, suffix=".parquet"):
        self.name, self.path = name, home / f"{name}{suffix}"
        self.table, self.amount = (EDGES, "capacity") if name == "edges" else (DEMANDS, "demand")
        self._location = home.as_uri() if as_uri else home
        pq.write_table(*((DEMANDS, home / "demands.parquet") if name == "edges" else (EDGES, home / "edges.parquet")))

    def put(self, name, content):
        (self.path / name).parent.mkdir(parents=True, exist_ok=True)
        if isinstance(content, pa.Table):
            pq.write_table(content, self.path / name)
        else:
            (self.path / name).write_text(content)

    def read(self):
        return distflow.read(self._location).tables[self.name]

    def amounts(self):
        return self.read()[self.amount].to_pylist()


@pytest.fixture(
    params=[
        (name, as_uri, suffix)
        for name in ("edges", "demands")
        for as_uri in (False, True)
        for suffix in (".parquet", "")
    ],
    ids=str,
)
def folder(request, tmp_path):
    return Folder(tmp_path, *request.param)


@pytest.mark.parametrize("name", ["part-{}.parquet", "part.{}.parquet", "data_{}.parquet", "{}_0", "n={}/0.parquet"])
def test_numbers_in_names_are_in_order(name, folder):
    for row in range(ROWS):
        folder.put(name.format(row), folder.table.slice(row, 1))
    assert folder.amounts() == list(range(1, ROWS + 1))


def test_the_order_that_stored_results_rely_on_is_kept(tmp_path):
    ids = ["10" + "a" * 30, "2" + "b" * 31]
    for names in ([f"part-00000-{id}.parquet" for id in ids], ["source=10/0.parquet", "source=2/0.parquet"]):
        home = tmp_path / names[0][:4]
        for name in names:
            (home / name).parent.mkdir(parents=True, exist_ok=True)
            (home / name).touch()
        assert parts(home) == [home / name for name in names]


@pytest.mark.parametrize("writer", ["duckdb", "polars", "pyarrow", "pandas"])
def test_a_partition_key_is_a_column(writer, folder):
    table, key = folder.table, folder.amount
    if writer == "duckdb":
        duckdb.register("rows", table)
        duckdb.sql(f"copy (from rows) to '{folder.path}' (format parquet, partition_by ({key}))")
    elif writer == "polars":
        pl.from_arrow(table).write_parquet(folder.path, partition_by=key)
    elif writer == "pyarrow":
        ds.write_dataset(table, folder.path, format="parquet", partitioning=[key], partitioning_flavor="hive")
    else:
        table.to_pandas().to_parquet(folder.path, partition_cols=[key])
    assert folder.read().select(table.column_names).to_pydict() == table.to_pydict()


def test_a_part_that_contradicts_its_folder_is_refused(folder):
    folder.put(f"{folder.amount}=1/0.parquet", folder.table[:1])
    folder.put(f"{folder.amount}=7/0.parquet", folder.table[1:2])
    with pytest.raises(distflow.InputError, match="holds 2, but its folder says 7"):
        folder.read()


def test_parts_may_differ_in_encoding_width_and_nullability(folder):
    kinds = [
        (pa.dictionary(pa.int8(), pa.string()), pa.int8()),
        (pa.large_string(), pa.uint16()),
        (pa.dictionary(pa.int32(), pa.string()), pa.float32()),
        (pa.string(), pa.int64()),
    ]
    for at, (text, number) in enumerate(kinds):
        part = folder.table.slice(3 * at, 3)
        columns = [part[0].cast(pa.string()).dictionary_encode().cast(text), part[1], part[2].cast(number)]
        fields = [pa.field(name, c.type, nullable=at % 2) for name, c in zip(part.column_names, columns, strict=True)]
        part = pa.table(columns, schema=pa.schema(fields))
        part = part.append_column("note", pa.array(["x"] * 3) if at else pa.nulls(3, pa.float64()))
        folder.put(f"part-{at}.parquet", part.select(part.column_names[:: 1 if at % 2 else -1]))
    folder.put("part-4.parquet", pa.table({name: pa.array([], pa.float64()) for name in folder.table.column_names}))
    folder.put("part-5.parquet", pa.table({}))
    assert folder.read().to_pydict() == folder.table.to_pydict() | {"note": [None] * 3 + ["x"] * 9}


def test_parts_that_cannot_agree_are_refused_by_column(folder):
    folder.put("part-0.parquet", folder.table)
    folder.put("part-1.parquet", folder.table.set_column(2, folder.amount, pa.array([[1]] * ROWS)))
    with pytest.raises(distflow.InputError, match=rf"part-1.parquet: .*'{folder.amount}' is list.*part-0"):
        folder.read()


def test_a_column_that_a_part_lacks_is_mentioned(folder, caplog):
    folder.put("part-0.parquet", folder.table.append_column("note", folder.table[0]))
    folder.put("part-1.parquet", folder.table)
    with caplog.at_level(logging.INFO, "distflow"):
        folder.read()
    assert caplog.text.count("have no column 'note'") == 1


def test_a_column_that_is_read_must_be_in_every_part(folder):
    folder.put("part-0.parquet", folder.table)
    folder.put("part-1.parquet", folder.table.rename_columns([*folder.table.column_names[:2], "other"]))
    with pytest.raises(distflow.InputError, match=rf"part-1.parquet: 1 of the parts have no column '{folder.amount}'"):
        folder.read()


def test_markers_are_no_parts_but_an_emptied_part_is_missed(folder):
    folder.put("part-0.parquet", folder.table[:5])
    folder.put("part-1.parquet", folder.table[5:])
    for name in ("_SUCCESS", "day=1_$folder$", "000002_0"):
        folder.put(name, "")
    for name in (".part-0.parquet.crc", "part-1.parquet.crc", "_metadata", "README.md", "manifest", "Thumbs.db"):
        folder.put(name, "no table")
    assert folder.amounts() == list(range(1, ROWS + 1))
    folder.put("part-2.parquet", "")
    with pytest.raises(distflow.InputError, match=r"part-2\.parquet: not a readable"):
        folder.read()


@pytest.mark.parametrize(
    ("log", "word"),
    [
        ("_delta_log/00000000000000000000.json", "Delta"),
        ("metadata/00001-ab.metadata.json", "Iceberg"),
        (".hoodie/hoodie.properties", "Hudi"),
        ("_spark_metadata/0", "_spark_metadata"),
        ("delete_delta_0000002_0000002_0000/bucket_00000", "Hive"),
        ("_temporary/0/task/part-2.parquet", "not finished"),
    ],
)
def test_a_table_with_a_log_is_refused_by_name(log, word, folder):
    folder.put("data/" * (word == "Iceberg") + "part-0.parquet", folder.table)
    folder.put("data/" * (word == "Iceberg") + "part-1.parquet", folder.table)
    folder.put(log, "{}")
    with pytest.raises(distflow.InputError, match=word):
        folder.read()


@pytest.mark.parametrize(
    ("log", "inner"), [("_delta_log/0.json", "day=1/hour=2"), ("metadata/v1.metadata.json", "data")]
)
def test_so_is_a_folder_within_one(log, inner, tmp_path):
    folder = Folder(tmp_path, "demands", False)
    folder.put(f"{inner}/part-0.parquet", DEMANDS)
    folder.put(log, "{}")
    with pytest.raises(distflow.InputError, match="log says"):
        distflow.read(tmp_path / "edges.parquet", folder.path / inner)


def test_databricks_commits_are_honoured(folder):
    for write in "123":
        folder.put(f"part-0-tid-{write}-x.parquet", folder.table)
        folder.put(f"_started_{write}", "")
    folder.put("_committed_1", json.dumps({"added": ["part-0-tid-1-x.parquet"], "removed": []}))
    folder.put("_committed_2", json.dumps({"added": ["part-0-tid-2-x.parquet"], "removed": ["part-0-tid-1-x.parquet"]}))
    assert folder.amounts() == list(range(1, ROWS + 1))
