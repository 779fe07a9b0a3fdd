"""TNTP, the format of the Transportation Networks for Research collection: network, trip and node files."""

import re
from array import array
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa

from distflow.formats import limits
from distflow.formats.headers import key, standardize
from distflow.formats.hints import Hints, notify
from distflow.formats.records import Records, real, whole
from distflow.formats.text import check_line_lengths, lines_of
from distflow.model.errors import InputError
from distflow.model.table import Table

_FIELDS = ("tail", "head", "capacity", "length", "free_flow_time", "b", "power", "speed", "toll", "link_type")
_NEEDED = 5
_TAG = re.compile(r"\s*<([^<>]*)>(.*)")
_TOTAL_TOLERANCE = 1e-3
"""Stated totals were often added up before the trips were rounded."""


class _Document:
    """A file's metadata, and the lines after it without comments."""

    def __init__(self, text: str, file: Path) -> None:
        check_line_lengths(text, file)
        self._file, self._lines = file, enumerate(lines_of(text), 1)
        self._tags: dict[str, tuple[str, str]] = {}
        for number, line in self._lines:
            if tag := _TAG.match(line):
                if key(tag[1]) == "endofmetadata":
                    return
                self._tags[key(tag[1])] = (f"{file}, line {number}", "".join(re.split(r"[\s~;]", tag[2].strip())[:1]))
        raise InputError(f"{file}: <END OF METADATA> is missing")

    def count(self, tag: str, limit: int, things: str) -> int | None:
        if key(tag) not in self._tags:
            return None
        place, word = self._tags[key(tag)]
        count = whole(word, place, f"<{tag}>")
        limits.check(place, count, limit, things)
        return count

    def total(self) -> float | None:
        place, word = self._tags.get("totalodflow", ("", ""))
        return real(word, place, "<TOTAL OD FLOW>") if word else None

    def body(self) -> Iterator[tuple[int, str]]:
        for number, line in self._lines:
            if (content := line.partition("~")[0].strip()).strip("; \t"):
                yield number, content


def parse_network(text: str, file: Path, hints: Hints) -> dict[str, Table]:
    """The cost is the free-flow time, unless the hints name another field."""
    document = _Document(text, file)
    document.count("NUMBER OF NODES", limits.NODES, "nodes")
    document.count("NUMBER OF ZONES", limits.NODES, "zones")
    stated = document.count("NUMBER OF LINKS", limits.ROWS, "links")
    first_through = document.count("FIRST THRU NODE", limits.NODES, "zones") or 1
    records, width = Records(file, _FIELDS, wholes=("tail", "head")), _NEEDED
    for number, line in document.body():
        words = line.replace(";", " ").split()[: len(_FIELDS)]
        if line[:6].lower() == "origin":
            raise InputError(f"{file}: these are trips; name the network's file, and give this one as --demands")
        if not records and not any(letter.isdigit() for letter in line):
            continue  # Column names that lack their "~".
        if len(words) < _NEEDED:
            raise InputError(f"{file}, line {number}, column '{_FIELDS[len(words)]}': the link ends before it")
        width = max(width, len(words))
        records.add(number, words + [None] * (len(_FIELDS) - len(words)))
    if stated is not None and len(records) != stated:
        cause = f"{file}: <NUMBER OF LINKS> is {stated:,}, but there are {len(records):,}"
        if len(records) < stated:
            raise InputError(cause + "; is the file cut short?")
        notify(cause + ".")

    edges = records.table()
    edges = replace(edges, data=edges.data.select(range(width)))
    tables = {"edges": standardize("edges", edges, replace(hints, column={"cost": "free_flow_time", **hints.column}))}
    if first_through > 1:
        nodes = np.union1d(edges.data["tail"], edges.data["head"])
        tables["nodes"] = Table(pa.table({"node": nodes, "through": nodes >= first_through}), str(file))
    return tables


def parse_trips(text: str, file: Path) -> Table:
    """The pairs that have trips. The files list every pair, so zeros are left out."""
    document = _Document(text, file)
    document.count("NUMBER OF ZONES", limits.NODES, "zones")
    source, sink, amount, lines = array("q"), array("q"), array("d"), array("q")
    origin = None
    for number, line in document.body():
        place = f"{file}, line {number}"
        words = line.replace(";", " ").replace(":", " : ").split()
        if words[0][:6].lower() == "origin":
            words = " ".join(words)[6:].split()
            origin, words = whole("".join(words[:1]), place, "origin"), words[1:]
        if origin is None:
            raise InputError(f"{place}: expected 'Origin' and a zone, found {line[:40]!r}")
        if len(words) % 3 or any(word != ":" for word in words[1::3]):
            raise InputError(f"{place}: expected entries such as '2 : 100.0;', found {line[:60]!r}")
        for zone, trips in zip(words[0::3], words[2::3], strict=True):
            if (count := real(trips, place, "demand")) != 0:
                source.append(origin)
                sink.append(whole(zone, place, "sink"))
                amount.append(count)
                lines.append(number)
    stated, total = document.total(), sum(amount)
    if stated is not None and abs(total - stated) > _TOTAL_TOLERANCE * abs(stated):
        notify(f"{file}: <TOTAL OD FLOW> is {stated:,.10g}, but the trips add up to {total:,.10g}. Is it cut short?")
    data = pa.table({"source": np.array(source), "sink": np.array(sink), "demand": np.array(amount)})
    return Table(data, str(file), np.array(lines))


def parse_nodes(text: str, file: Path) -> Table:
    """Lines of node, x and y, below a header if there is one."""
    check_line_lengths(text, file)
    records = Records(file, ("node", "x", "y"), wholes=("node",))
    for number, line in enumerate(lines_of(text), 1):
        words = line.partition("~")[0].replace(";", " ").split()[:3]
        if words and (records or words[0].isdigit()):
            records.add(number, words)
    return records.table()
