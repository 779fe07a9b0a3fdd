"""Instances at URIs, and those whose demands are in too many parts to read at once."""

import tempfile
from dataclasses import replace
from pathlib import Path

from distflow.formats import layout
from distflow.formats.hints import Hints
from distflow.formats.instances import read_model
from distflow.formats.tables.headers import candidates, names_zones, standardize
from distflow.formats.tables.refusals import may_matter
from distflow.model.errors import InputError
from distflow.model.model import Model
from distflow.model.notices import naming
from distflow.model.table import Table
from distflow.storage import limits
from distflow.storage.parquet import parts as part_files
from distflow.storage.parquet import write_parquet
from distflow.storage.partitioned import PartitionedModel, Parts
from distflow.storage.parts import refuse_logged
from distflow.storage.stored import stored_format
from distflow.storage.uri import Location, Uri, cause_of, is_uri

_PARTITIONED_DEMANDS = "demands.parquet"


def read_located(path: Location, demands: Location | None, nodes: Location | None, hints: Hints) -> Model:
    """`read_model`, by way of a local copy of what is at a URI. Messages name the original."""
    parts = _partitioned_demands(path, demands, hints)
    if parts is None and not any(map(is_uri, (path, demands, nodes))):
        return read_model(path, demands, nodes, hints)  # type: ignore[arg-type]
    with tempfile.TemporaryDirectory(prefix="distflow-") as scratch:
        originals: dict[str, str] = {}

        def local(location: Location, role: str) -> Path:
            place = Uri.of(location)
            if place.local is not None:
                return place.local if is_uri(location) else Path(str(location))
            copy = copy_input(place, Path(scratch, role), with_demands=demands is None and parts is None)
            originals[str(copy.parent)] = str(place).rstrip("/").rpartition("/")[0]
            return copy

        def original(text: str) -> str:
            for copy, shown in originals.items():
                text = text.replace(copy, shown)
            return text

        if parts is not None:  # The readers settle the columns' names on a table without rows.
            demands = Path(scratch, _PARTITIONED_DEMANDS)
            write_parquet(parts.empty, Uri.of(demands))
            originals[str(demands)] = str(parts.folder)
        others = (None if file is None else local(file, role) for role, file in (("d", demands), ("n", nodes)))
        try:
            with naming(original):
                model = read_model(local(path, "i"), next(others), next(others), hints)
        except InputError as error:
            raise InputError(original(str(error))) from None
    tables = {name: replace(table, origin=original(table.origin)) for name, table in model.tables.items()}
    model = Model(tables, str(Uri.of(path)), model.problem)
    return model if parts is None else PartitionedModel(model, parts)


def input_files(place: Uri, with_demands: bool = True, with_side_tables: bool = False) -> dict[str, tuple[Uri, int]]:
    """What reading this place would read, with sizes, by name from its parent: not whatever else lies there."""
    if place.is_dir():
        names = place.names()
        if not layout.table_entries(names):
            refuse_logged(place, names)
        wanted = layout.folder_inputs(place.name, names, with_demands, with_side_tables)
        entries = {f"{place.name}/{name}": place / name for name in wanted}
        for name in layout.side_tables(names) if layout.table_entries(names) else ():
            if not (place / name).is_file() or (place / name).size() > limits.SIDE_TABLE_BYTES:
                entries.pop(f"{place.name}/{name}", None)
    elif not place.is_file():
        raise InputError(f"{place}: no such file or folder")
    else:
        entries = {place.name: place}
        if layout.has_companions(place.name):
            names = list(layout.companions(place.name, place.parent.names()).values())
            entries |= {name: place.parent / name for name in names}
    files: dict[str, tuple[Uri, int]] = {}
    for name, entry in entries.items():
        if entry.is_dir():
            sizes = entry.files()
            refuse_logged(entry, sizes)  # Now, for such a table may be vast.
            files |= {f"{name}/{inner}": (entry / inner, size) for inner, size in sizes.items()}
        else:
            files[name] = entry, entry.size()
    return files


def copy_input(place: Uri, into: Path, with_demands: bool) -> Path:
    try:
        if place.is_dir():
            (into / place.name).mkdir(parents=True)
        for name, (file, _) in input_files(place, with_demands, with_side_tables=True).items():
            if ".." not in name.split("/"):
                file.copy_to(Uri.of(into / name))
    except OSError as error:
        raise InputError(f"{place}: {cause_of(error)}") from None
    return into / place.name


def _partitioned_demands(path: Location, demands: Location | None, hints: Hints) -> Parts | None:
    """The demands, if they are a list of pairs in several Parquet files, and nothing needs to see all their rows."""
    place = Uri.of(demands or path)
    try:
        folder = place if demands is not None else _own_demands(place)
        if folder is None or not folder.is_dir():
            return None
    except OSError as error:
        if place.local is not None:
            return None
        raise InputError(f"{place}: {cause_of(error)}") from None
    files = part_files(folder)
    if len(files) == 1 or any(layout.TEXT.fullmatch(file.name) for file in files):
        return None
    parts = Parts(folder)
    headers = parts.empty.column_names
    found = candidates("demands", headers, hints)
    if (
        hints.where
        or not {"source", "sink", "demand"} <= found.keys()
        or any(names_zones(headers[found[end][0]]) for end in ("source", "sink"))
    ):
        return None
    is_stored = stored_format(parts.empty) is not None
    return (
        parts
        if is_stored or not may_matter("demands", standardize("demands", Table(parts.empty, str(folder)), hints))
        else None
    )


def _own_demands(instance: Uri) -> Uri | None:
    """The one entry of an instance's folder that may hold its demands in Parquet."""
    ranks = layout.table_entries(instance.names() if instance.is_dir() else []).get("demands", [])
    found = [instance / name for rank in ranks for name in rank]
    if len(found) != 1 or not found[0].is_dir():
        return None
    names = [found[0].name, *found[0].names()]
    return found[0] if any(map(layout.PARQUET.fullmatch, names)) or layout.are_parts(names[1:]) else None
