"""The zones that a matrix of demands or a file's header lists, whether or not they have trips."""

import json
from contextlib import suppress
from dataclasses import replace

from distflow.model.table import Table

_ZONES = b"distflow.zones"
"""In the metadata of the column `demand`, which is stored with it: the zones' ids, as a JSON list of text."""


def noting_zones(demands: Table) -> Table:
    """With its zones where `convert` keeps them."""
    if not demands.across:
        return demands
    at = demands.data.column_names.index("demand")
    noted = demands.data.field(at).with_metadata({_ZONES: json.dumps(demands.across)})
    return replace(demands, data=demands.data.set_column(at, noted, demands.data.column(at)))


def listed_zones(demands: Table) -> list[str]:
    text = (demands.data.field(demands.data.column_names.index("demand")).metadata or {}).get(_ZONES)
    with suppress(ValueError, RecursionError):
        if isinstance(zones := json.loads(text) if text else [*demands.across], list):
            return [str(zone) for zone in zones]
    demands.fail(None, "demand", "the list of zones in its metadata is damaged")
