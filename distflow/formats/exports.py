"""One table as a file of its own: CSV, Parquet, or OMX if its rows are pairs of zones."""

from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from distflow.formats import omx
from distflow.formats.tables.zones import sorted_zones
from distflow.model.arrays import Floats
from distflow.model.errors import InputError
from distflow.model.ids import Ids
from distflow.storage.files import replacing_file
from distflow.storage.spreadsheet import write_csv
from distflow.storage.storable import storable


def export_table(
    table: pa.Table, location: str, kind: str, values: tuple[str, ...] = (), zones: pa.Array | None = None
) -> None:
    """Only an unchanged table of this `kind` is replaced. Matrices hold the columns `values`, between `zones`."""
    suffix, suffixes = Path(location).suffix.lower(), [".csv", ".parquet", *[".omx"] * bool(values)]
    if suffix not in suffixes:
        raise InputError(f"{location}: the name must end in {' or '.join(suffixes)}")
    if suffix == ".omx":
        omx.library(location)
    with replacing_file(location, kind) as draft:
        if suffix == ".csv":
            write_csv(table.schema, table.to_batches(), draft)
        elif suffix == ".parquet":
            pq.write_table(storable(table), draft, write_page_checksum=True)
        else:
            ids = Ids(zones if zones is not None else zones_of(table))
            matrices = {name: cells for one in values for name, cells in _matrices(table, one, ids, location).items()}
            omx.write_omx(draft, ids.values, matrices, f"distflow {kind}")


def zones_of(pairs: pa.Table) -> pa.Array:
    return sorted_zones(*_ends(pairs))


def _ends(pairs: pa.Table) -> list[pa.ChunkedArray]:
    return [pairs[f"{end}_zone" if f"{end}_zone" in pairs.column_names else end] for end in ("source", "sink")]


def _matrices(table: pa.Table, value: str, zones: Ids, location: str) -> dict[str, Floats]:
    """One for each class of vehicle. Repeated pairs add up."""
    size = len(zones)
    if not size:
        raise InputError(f"{location}: there are no zones, and so there is no matrix")
    source, sink = (zones.find(end).astype(np.int64) for end in _ends(table))
    cell, values, members = source * size + sink, table[value].to_numpy(), {value: np.ones(len(table), np.bool_)}
    if "vehicle_class" in table.column_names and len(table):
        classes = Ids.of(table["vehicle_class"])
        member = classes.find(table["vehicle_class"])
        members = {f"{value}_{classes.name(at)}": member == at for at in range(len(classes))}
    return {
        name: np.bincount(cell[rows], values[rows], size * size).astype(np.float64).reshape(size, size)
        for name, rows in members.items()
    }
