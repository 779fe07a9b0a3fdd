"""What `--failures` names: a family of scenarios, a table of them in a file or in memory, or a list of those."""

import tempfile
from collections.abc import Mapping
from dataclasses import is_dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

from distflow.formats.hints import Hints
from distflow.formats.instances import read_table
from distflow.formats.python.frames import frame_table
from distflow.formats.remote_instances import copy_input
from distflow.formats.tables.headers import others
from distflow.formats.tables.references import by_row_number
from distflow.formats.tables.refusals import check_table
from distflow.model.errors import InputError
from distflow.model.flows.scenarios import FAMILIES, Scenarios, added_up, family, parse_scenarios
from distflow.model.model import Model
from distflow.model.notices import account, pass_over
from distflow.model.table import Table
from distflow.storage.uri import Location, Uri


def read_scenarios(failures: Any, model: Model, hints: Hints | None = None) -> Scenarios:
    if isinstance(failures, Scenarios):
        return failures
    if isinstance(failures, str) and failures in FAMILIES:
        return family(model.network, failures)
    if isinstance(failures, list | tuple) and failures and not _is_row(failures[0]):
        return added_up([read_scenarios(each, model, hints) for each in failures])
    hints, is_file = hints or Hints(), isinstance(failures, str | PathLike)
    table = _read(failures, hints) if is_file else frame_table("failures", failures, hints)
    table = by_row_number("failures", table, model.table("edges"))
    check_table("failures", {"failures": table}, None)
    # If the file lies in the instance's folder, it was listed when that was read.
    account().not_read[:] = [one for one in account().not_read if Path(one).absolute() != Path(table.origin).absolute()]
    for header in others("failures", table):
        pass_over(table.place(None, header))
    return parse_scenarios(table, model)


def _is_row(item: Any) -> bool:
    """Whether a list that starts with this is one table. Otherwise each item is a family, a file or a table."""
    if isinstance(item, Mapping):
        return any(isinstance(cell, str) or not hasattr(cell, "__iter__") for cell in item.values())
    return hasattr(item, "_asdict") or (is_dataclass(item) and not isinstance(item, Scenarios))


def _read(location: Location, hints: Hints) -> Table:
    place = Uri.of(location)
    if place.local is not None:
        if not place.local.exists():
            raise InputError(f"--failures {location}: no such file, and it is neither {' nor '.join(FAMILIES)}")
        return read_table("failures", place.local if "://" in str(location) else Path(str(location)), hints)
    with tempfile.TemporaryDirectory(prefix="distflow-") as scratch:
        copy = copy_input(place, Path(scratch), with_demands=False)
        try:
            return replace(read_table("failures", copy, hints), origin=str(place))
        except InputError as error:
            raise InputError(str(error).replace(str(copy), str(place))) from None
