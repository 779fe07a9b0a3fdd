"""One scenario of a plan whose commodities are each a min-cost flow, and its least loads and shared limits."""

from typing import Any, NamedTuple

import numpy as np

from distflow.model.arrays import Flags, Floats
from distflow.model.model import Model
from distflow.model.supply.shared_limits import parse_limits
from distflow.verification.checks import differ, result_table
from distflow.verification.commodities import CommodityAudit


class ScenarioTerms(NamedTuple):
    """Of the limits that are no capacities. No plan moves those."""

    paid: float
    """The least that the commodities pay at the prices, less Σ price·limit."""
    gross_value: float
    overload: float
    is_priced: Flags
    """For each edge, each node that has a capacity, and each shared limit."""


def scenario_terms(audit: CommodityAudit) -> ScenarioTerms:
    audit.tables()
    shared = audit.shared
    is_limit = np.arange(len(shared.price)) >= shared.first_limit
    is_priced = (shared.price < 0) | (is_limit & (shared.price > 0))
    worth = shared.price[is_priced] * np.where(shared.price > 0, shared.most, shared.least)[is_priced]
    overload = shared.overloads(shared.least, np.where(is_limit, shared.most, np.inf)).max(initial=0.0)
    return ScenarioTerms(audit.measure(False)[0] - worth.sum(), np.abs(worth).sum(), overload, is_priced)


def check_worst(audit: CommodityAudit, shipped: Floats | None) -> None:
    """The result's own tables. `shipped` is what the scenario's routing says of the supplies."""
    audit.tables()
    if len(amount := audit.commodities.demands.amount):
        audit.pairs.refuse(differ(audit.pairs.numbers("routed"), amount), "routed", "{} is not the demand")
        audit.distances()
    if audit.has_paths:
        audit.paths()
    if shipped is not None:
        supplies = result_table(audit.record, "supplies")
        supplies.refuse(differ(audit.supplied, shipped), "shipped", "{} is not that of scenario_shipped.parquet")
    if len(audit.network.limited_nodes):
        audit.passing()


def blocking_entry(model: Model, place: int) -> dict[str, Any]:
    """How `blocking` names a least load or a shared limit."""
    network, name = model.network, model.network.nodes.name
    if place >= (first_limit := len(network.tail) + len(network.limited_nodes)):
        return {"limit": parse_limits(model).names.name(place - first_limit)}
    ends = {"tail": name(network.tail[place]), "head": name(network.head[place])}
    return {"edge": place, **ends, "lower": network.lower[place]}
