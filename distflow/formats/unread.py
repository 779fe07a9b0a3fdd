"""Accounts for the files and sheets that are no table of an instance: each is applied, refused or listed."""

import re
import shlex
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from distflow.formats import layout
from distflow.formats.hints import Hints
from distflow.formats.tables.headers import candidates, header_words, is_numeric, key, meaning_of, words_of
from distflow.formats.tables.meanings import LABEL_WORDS, OFF_WORDS
from distflow.formats.tables.refusals import refusal_of
from distflow.formats.tables.tool_settings import ToolSettings
from distflow.formats.tables.turns import check_movements
from distflow.formats.tables.zones import ends_of, zone_column
from distflow.formats.text.decoding import read_text
from distflow.formats.text.delimited import text_cells
from distflow.formats.text.workbooks import unread_sheets
from distflow.model.errors import InputError
from distflow.model.ids import Ids, as_integers
from distflow.model.notices import apart, collecting, fault, pass_over
from distflow.model.table import FALSE_WORDS, TRUE_WORDS, Table
from distflow.storage import limits

_HARMLESS_FILES = re.compile(
    r"\w+_(performance|accessibility|log|summary|results?|output)|(route|path)(_assignment)?|agent|vehicle|trajectory"
    r"|\w+_od_distance|inaccessible_od|measurement|poi|(link_)?geometry|location|lane|segment(_lane)?|signal_\w+"
)
"""What road tools write, and the tables of GMNS that only detail a link or draw it."""
_REFERENCES = (
    r"(nodes?|links?|edges?|arcs?|zones?|sites?|from|to|via|tail|head|source|sink|target|origin|dest(ination)?|u|v)"
)
_DESCRIPTIONS = re.compile(
    f"{LABEL_WORDS.pattern}|x|y|lat|lon|lng|latitude|longitude|coord|geometry|wkt|counts?|flow|share"
    "|address|city|country|zip|postcode|postal|phone|rack|serial"
)
_SET_ASIDE = {"backup", "bak", "copy", "old", "original", "previous", "result", "results", "output", "solution"}
"""Words in a file's or a sheet's name."""
_CLOSING = re.compile("clos|outage|ban|block|exclu|avoid|down|fail|restrict|limit|through|transit", re.IGNORECASE)
_SETTINGS = r"datasetname|longlength|(length|speed)unit|speed|crs|numberofiterations|demandperiod\w+|modetype"
_SAMPLED_ROWS = 1000


def is_ignored(name: str, hints: Hints) -> bool:
    return hints.ignores(name) or hints.ignores(name.partition(".")[0])


def read_settings(folder: Path, names: list[str], hints: Hints) -> ToolSettings:
    import yaml

    settings = ToolSettings()
    for file in (folder / name for name in names if not is_ignored(name, hints)):
        remedy = f"To solve without it, give --ignore {file.name}"
        with apart():
            text = read_text(file, hints, limits.SETTINGS_BYTES, may_be_empty=True)
            if file.suffix.lower() != ".csv":
                try:
                    if any(isinstance(event, yaml.AliasEvent) for event in yaml.parse(text)):
                        raise yaml.YAMLError("it has an alias")
                    settings.add(yaml.load(text, yaml.BaseLoader), str(file))  # Plain text, lists and mappings.
                except (yaml.YAMLError, RecursionError) as error:
                    fault(str(file), f"not readable YAML: {' '.join(str(error).split())}. {remedy}")
            elif text:
                table = text_cells("", text, file, hints)[0]
                if text.startswith("[") or not any(re.fullmatch(_SETTINGS, key(one)) for one in table.headers()):
                    fault(
                        str(file), f"expected a row of settings' names, such as long_length, and their values. {remedy}"
                    )
                settings.add(table.data.to_pylist(), str(file))
    return settings


def account_for(
    file: Path, tables: Mapping[str, Table], hints: Hints, replaced: Collection[str], *, refuses: bool
) -> None:
    """A file in an instance's folder. `replaced` are the tables that the user gave from elsewhere."""
    stem = file.name.lower().partition(".")[0]
    if refuses and not is_ignored(file.name, hints) and not _HARMLESS_FILES.fullmatch(stem):
        if stem == "movement" and layout.TEXT.fullmatch(file.name):
            text = read_text(file, hints, may_be_empty=True)
            if text and len(movements := text_cells("", text, file, hints)[0]):
                return check_movements(movements, tables["edges"])
        for table in _samples(file, hints):
            if stem != "zone" or not zone_column(tables.get("nodes")):
                check_unread(table, file.name, tables, replaced)
    pass_over(str(file))


def _samples(file: Path, hints: Hints) -> list[Table]:
    """A file that is no table, or too large to be a side table, is not looked into."""
    with collecting(None), suppress(InputError, pa.ArrowException, OSError):
        if layout.PARQUET.fullmatch(file.name):
            batch = next(pq.ParquetFile(file).iter_batches(_SAMPLED_ROWS), None)
            return [] if batch is None else [Table(pa.table(batch), str(file))]
        if layout.WORKBOOK.fullmatch(file.name):
            return [table for _, table in unread_sheets(file, hints, ())]
        # Ids and headers are all that matter here, so any byte will do for a letter.
        text = read_text(file, replace(hints, encoding=hints.encoding or "latin-1"), limits.SIDE_TABLE_BYTES)
        return [text_cells("", "\n".join(text.split("\n", _SAMPLED_ROWS)[:_SAMPLED_ROWS]), file, hints)[0]]
    return []


def check_unread(table: Table, name: str, tables: Mapping[str, Table], replaced: Collection[str] = ()) -> None:
    """Refuses a table that names this network's edges or nodes, unless all else in it only describes them."""
    headers = table.data.column_names
    rivals = {"failures": "scenario"} | {one: "demand" if one == "demands" else "node" for one in replaced}
    is_rival = any(column in candidates(one, headers, Hints()) for one, column in rivals.items())
    is_skim = headers[:2] == ["source", "sink"] and "time" in headers and "demand" not in headers
    is_study = is_skim or headers[-2:] == ["flow", "share"]  # As `skim` and `select-link` write them.
    if is_rival or is_study or len({*headers}) < len(headers) or _SET_ASIDE.intersection(header_words(name)):
        return
    known = _all_ids(tables)
    naming = [header for header in headers if _names_any(table, header, known)]
    rest = [header for header in headers if header not in naming and not re.fullmatch(r"unnamed\d*|id", key(header))]
    terms = [header for header in rest if not any(map(_DESCRIPTIONS.fullmatch, header_words(header)))]
    of_nodes = len(naming) == 1 and _names_any(table, naming[0], ends_of(tables["edges"])) and not _CLOSING.search(name)
    if of_nodes and not re.search("link|edge|arc", key(naming[0])):
        terms = [header for header in terms if _may_limit(table, header)]
    if naming and (terms or not rest):
        remedy = "Give it the name of one that is, such as nodes or commodity_edges"
        cause = f"it names this network's edges or nodes, but its table is not one that is read. {remedy}"
        table.doubt(naming[0], f"{cause}. If it does not matter, give --ignore {shlex.quote(name)}")


def _all_ids(tables: Mapping[str, Table]) -> Ids:
    """Of the nodes, the zones and the edges, and the edges' row numbers."""
    edges = tables["edges"]
    own_ids = (as_integers(edges.column(one)) for one in edges.data.column_names if re.search("id$", key(one)))
    zones = [as_integers(tables["nodes"].column(one)) for one in [zone_column(tables.get("nodes"))] if one]
    ends, numbers = (pa.chunked_array([ids]) for ids in (ends_of(edges).values, np.arange(len(edges))))
    return Ids.of(ends, *own_ids, *zones, numbers)


def _names_any(table: Table, header: str, known: Ids) -> bool:
    """Whether most of a column's cells are these ids. Numbers count only under a header such as `link` or `from`."""
    with suppress(pa.ArrowException):
        cells, words = as_integers(table.column(header)[:_SAMPLED_ROWS].drop_null()), header_words(header)
        is_reference = any(re.fullmatch(_REFERENCES + "(id)?", one) for one in (*words, key(header)))
        is_text = any(not re.fullmatch(r"[-\d.,]*", cell) for cell in cells.to_pylist())
        if words[-1:] == ["nodes"]:
            return len(cells) > 0
        return (is_reference or is_text) and bool(2 * (known.find(cells) >= 0).sum() > len(cells))
    return False


def _may_limit(table: Table, header: str) -> bool:
    """Of what is said of a node, only numbers, flags and statuses can limit it."""
    is_switch = {*words_of(table, header)[0]} & {*TRUE_WORDS, *FALSE_WORDS, *OFF_WORDS}
    return bool(is_switch or meaning_of("nodes", header) or refusal_of("nodes", header) or is_numeric(table, header))
