"""Units: of length and speed, which give a road's time, and of capacity and demand, which must agree."""

import re
import shlex

from distflow.formats.tables.headers import carried, find, key, label, unit_of
from distflow.model.notices import assume, fault
from distflow.model.table import Role, Table

MINUTES = b"distflow.minutes"
"""In the metadata of the column of lengths: the minutes that one unit of it takes at one unit of speed."""

_METRES = {r"m|met(er|re)s?": 1.0, r"km|kilomet(er|re)s?": 1000.0, "mi|miles?": 1609.344, "ft|foot|feet": 0.3048}
_HOURS = {"s|sec|seconds?": 1 / 3600, "min|mins|minutes?": 1 / 60, "h|hr|hours?": 1.0, "d|days?": 24.0}
_HOURS |= {"wk|weeks?": 168.0, "months?": 730.5, "a|yr|years?": 8766.0}
_COUNTS = r"veh|vehicles?|v|cars?|pc[ue]?|trips?|units?|"
_SAME = {"t|tons?|tonnes?": "t", "kg|kilograms?": "kg", _COUNTS: ""}

Stated = tuple[str, str]
"""A unit, and what states it."""


def _size(sizes: dict[str, float], unit: str) -> float | None:
    return next((size for pattern, size in sizes.items() if re.fullmatch(pattern, unit.lower())), None)


def _rate(unit: str) -> tuple[str, float | None]:
    """What is counted, and in how many hours: `km/hr` is km in 1."""
    unit = {"mph": "mi/h", "kph": "km/h", "kmh": "km/h", "ms": "m/s", "fps": "ft/s"}.get(unit.strip().lower(), unit)
    unit = re.sub(r"(?i)(\s*/\s*|\s+per\s+|p)(lane|ln|l)$", "", unit.strip())
    slashed = re.sub(r"(?i)^([kmgt]?(?:b|bit)|v|veh|pcu?|k?m|t)p(?=[a-z]+$)", r"\1/", unit)
    parts = re.fullmatch(r"(?i)(.*?)(?:\s*/\s*|[\s_]+per[\s_]+)([a-z]+)", slashed)
    hours = _size(_HOURS, parts[2]) if parts else None
    return (parts[1], hours) if parts and hours else (unit, None)


def with_units(edges: Table, lengths: list[Stated | None], speeds: list[Stated | None]) -> Table:
    """With `MINUTES` noted. The lists have the user's word first, which goes before a unit in the header."""
    columns = [next(iter(find("edges", edges, one)), None) for one in ("length", "free_speed")]
    if columns[0] is None or columns[1] is None:
        return edges
    is_settled = edges.noted(columns[0], MINUTES) is not None or edges.roles.get(columns[0]) == Role.SETTLED
    if is_settled and not (lengths[0] or speeds[0]):
        return edges
    found = []
    for column, (given, *stated) in zip(columns, (lengths, speeds), strict=True):
        header = label(edges, str(column))
        own = (unit, f"the header {header!r}") if (unit := unit_of(header)) else None
        found.append(given or own or next(filter(None, stated), None))
    length, speed = found
    if length is None:
        return edges
    metres = _size(_METRES, length[0].strip())
    speed = speed or ("mph" if metres in (1609.344, 0.3048) else "km/h", "the unit of length")
    covered, hours = _rate(speed[0])
    per_hour = hours and (_size(_METRES, covered) or 0.0) / hours
    if not metres:
        fault(length[1], f"{length[0]!r} is no known unit of length; give --length-unit m, km, ft or mi")
    if not per_hour:
        fault(speed[1], f"{speed[0]!r} is no known unit of speed; give --speed-unit km/h, mph or m/s")
    if not metres or not per_hour:
        return edges
    assume(f"{edges.origin}: lengths are in {length[0]}, by {length[1]}, and speeds in {speed[0]}, by {speed[1]}.")
    edges = edges.marking(Role.NAMED, columns[0]) if lengths[0] else edges
    return edges.noting(columns[0], MINUTES, 60 * metres / per_hour)


def check_same_units(edges: Table, amounts: Table, name: str, column: str) -> None:
    """Nothing is converted, so the units that the capacity and the amounts state must be one."""
    units = [*_units("edges", edges, "capacity"), *_units(name, amounts, column)]
    counted, periods = (
        ({part for part in parts if part is not None} for parts in zip(*map(_canonical, units), strict=True))
        if units
        else ((), ())
    )
    if (len(counted) > 1 or len(periods) > 1) and amounts.roles.get(column) != Role.NAMED:
        found = " and ".join(dict.fromkeys(units))
        remedy = f"--column {column}={shlex.quote(label(amounts, column))}"
        cause = f"the units here and in the capacity of {edges.origin} differ: {found}. Convert one of them"
        amounts.doubt(column, f"{cause}, or give {remedy} to take the numbers as they are")


def _units(name: str, table: Table, column: str) -> list[str]:
    """From the column's header, and from a column of units beside it."""
    cells = [
        table.column(one).cast("string").unique()
        for one in carried(name, table, f"{column}unit {column}units unit units uom")
    ]
    words = [cell for column in cells for cell in column.to_pylist() if cell and not re.match(r"[\d.]", cell)]
    return [*filter(None, [unit_of(label(table, column))]), *words[:10]]


def _canonical(unit: str) -> tuple[str, float | None]:
    """What is counted, in one spelling, and the hours in which. A capital B is a byte."""
    counted, hours = _rate(unit)
    if data := re.fullmatch(r"([kKmMgGtT]?)(?:(b|[bB]its?)|B|[bB]ytes?)", counted):
        return data[1].lower() + ("bit" if data[2] or (unit.isupper() and unit.endswith("PS")) else "byte"), hours
    return next(
        (same for pattern, same in _SAME.items() if re.fullmatch(pattern, key(counted))), key(counted).rstrip("s")
    ), hours
