"""A supply chain: what it costs, which needs go unmet, and what its plants and shared limits are worth."""

import re

import numpy as np

from distflow.model.arrays import Floats, Ints
from distflow.model.errors import InputError
from distflow.model.table import Table
from distflow.report.content import Content, Fact, Place
from distflow.report.numerals import figure, percent, quotient
from distflow.report.tables import MOST_ROWS, PageColumn, PageTable, names, numbers, shares
from distflow.report.view import View, ranked

_ROUNDING = 1e-6
"""The fraction of an amount that may be missing through rounding."""
_TRIFLE = 1e-6
"""A bound whose whole worth is below this share of the cost has a price only by noise."""
_COSTS = {"edge_cost": "Cost on the edges", "supply_cost": "Cost at the supplies", "penalty_cost": "Cost of penalties"}


def contribute(view: View, content: Content) -> None:
    if view.is_plan:
        return _add_limits(view, content)
    if view.problem != "min-cost" or not view.has("edges"):
        return
    if not view.has_solution:
        _add_short_limits(view, content)
        return
    if sum(bool(view.number(field)) for field in _COSTS) > 1:
        paid = {label: view.number(field) for field, label in _COSTS.items()}
        content.facts |= {label: Fact(figure(cost), view.units.cost) for label, cost in paid.items() if cost}
    place = Place.DETAIL if view.has_scenarios else Place.DECISION
    if view.has("supplies"):
        _add_supplies(view, content, place)
    _add_limits(view, content)
    _judge(view, content)


def _judge(view: View, content: Content) -> None:
    """A plan that pays penalties is optimal, but not all of its demand fits."""
    wanted = shipped = np.zeros(0)
    for name, asked, got, sign in (("supplies", "supply", "shipped", -1), ("demands", "demand", "routed", 1)):
        if (table := view.optional(name)) is not None and "penalty" in table:
            rows = np.isfinite(table.numbers("penalty", np.inf)) & (sign * table.numbers(asked) > 0)
            wanted = np.append(wanted, sign * table.numbers(asked)[rows])
            shipped = np.append(shipped, sign * table.numbers(got)[rows])
    headline = content.headline
    if (shipped < wanted * (1 - _ROUNDING)).any():
        missing = float((wanted - shipped).sum())
        content.facts["Not delivered"] = Fact(figure(missing, 4), f"units, {percent(missing / wanted.sum())}")
        if headline.tone == "good":
            headline.tone, headline.badge = "caution", "Not all is delivered"
        for fits in ("All demand fits", "all demand fits"):
            headline.sentence = headline.sentence.replace(fits, f"{figure(missing, 4)} units are not delivered")
        headline.sentence = re.sub("delivered,? at a cost of", "delivered, and the total cost is", headline.sentence)


def _add_supplies(view: View, content: Content, place: Place) -> None:
    table = view.table("supplies")
    supply, shipped, price = table.numbers("supply"), table.numbers("shipped"), table.numbers("price", 0.0)
    penalty = table.numbers("penalty", np.inf)

    def listed(rows: Ints, *columns: PageColumn) -> PageTable:
        top = rows[:MOST_ROWS]
        ids = table.ids("node").take(top).to_pylist()
        goods = names("Commodity", table.ids("commodity").take(top).to_pylist()) if "commodity" in table else None
        return PageTable([names("Node", [*map(view.naming.node, ids)]), goods, *columns], len(rows), nodes=ids)

    missing = np.where(np.isfinite(penalty) & (shipped > supply * (1 - _ROUNDING)) & (supply < 0), shipped - supply, 0)
    if len(unmet := np.flatnonzero(missing)):
        unmet = unmet[np.lexsort((-missing[unmet], -missing[unmet] * penalty[unmet]))]
        top = unmet[:MOST_ROWS]
        amounts = numbers("Need", -supply[top]), numbers("Missing", missing[top])
        paid = numbers("Penalty paid", missing[top] * penalty[top], view.units.cost)
        rows = listed(unmet, *amounts, shares("Share missing", quotient(missing[top], -supply[top])), paid)
        content.add("supply.unmet_needs", "Needs that are not met", place, rows=rows)
        content.sections = {"unmet_needs": content.sections["unmet_needs"], **content.sections}  # Who loses leads.
    if len(scarce := ranked(np.where(np.isfinite(penalty) & (supply > 0), -price, 0.0))):
        top = scarce[:MOST_ROWS]
        rows = listed(scarce, numbers("Supply", supply[top]), numbers("Cost saved", -price[top], "per unit"))
        content.add("supply.scarce_supplies", "Supplies that run out", Place.DETAIL, rows=rows)


def _add_limits(view: View, content: Content) -> None:
    edges, least = view.table("edges"), _TRIFLE * abs(view.number("objective") or 0.0)
    lower, price = edges.numbers("lower", 0.0), edges.numbers("price", 0.0)
    if len(binding := ranked(np.where(-price * lower > least, -price, 0.0))):
        top = binding[:MOST_ROWS]
        columns = [
            names("Edge", view.naming.edges(top)),
            numbers("Least load", lower[top], view.units.flow),
            numbers("Cost saved", -price[top], view.units.price or "per unit less"),
        ]
        rows = PageTable(columns, len(binding), top)
        content.add("supply.least_loads", "Least loads that cost", Place.DETAIL, rows=rows)
    if (limits := view.optional("limits")) is None:
        return
    use, price = limits.numbers("use"), limits.numbers("price")
    order = np.argsort(-np.abs(price * use), kind="stable")[:MOST_ROWS]
    columns = [
        names("Limit", limits.ids("limit").take(order).to_pylist()),
        *(numbers(header, _given(limits.numbers(column, np.inf))[order]) for header, column in _bounds(limits)),
        numbers("Use", use[order]),
        numbers("Price", price[order], "per unit"),
    ]
    content.add("supply.limits", "Shared limits", Place.DETAIL, rows=PageTable(columns, len(use)))


def _bounds(limits: Table) -> list[tuple[str, str]]:
    return [each for each in (("At least", "at_least"), ("At most", "at_most")) if each[1] in limits]


def _given(bound: Floats) -> Floats:
    """No bound on either side is shown as no limit."""
    return np.abs(bound, out=bound.copy(), where=np.isinf(bound))


def _add_short_limits(view: View, content: Content) -> None:
    try:
        short = list(view.summary.get("short_limits") or ())
        top = short[:MOST_ROWS]
        labels = [
            each["limit"] if "limit" in each else view.naming.edge(range(len(view.flow))[each["edge"]]) for each in top
        ]
        sides = [next(column for column in ("at_most", "at_least", "lower") if column in each) for each in top]
        amounts = np.array([(float(each[side]), float(each["needed"])) for each, side in zip(top, sides, strict=True)])
    except (KeyError, IndexError, TypeError, ValueError, OverflowError, StopIteration):
        raise InputError(f"{view.origin}/summary.json: short_limits is damaged") from None
    if short:
        words = names("Bound", ["at most" if side == "at_most" else "at least" for side in sides])
        columns = [names("Limit", labels), words, numbers("Now", amounts[:, 0]), numbers("Needed", amounts[:, 1])]
        content.add("supply.short_limits", "Limits that must move", Place.DECISION, rows=PageTable(columns, len(short)))
