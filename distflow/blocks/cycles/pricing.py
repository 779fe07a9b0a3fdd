"""Each commodity's cheapest flow at frozen prices, which proves the bound and brings new arcs.

The simplex works on the held arcs. A search of all arcs then adds the best into each vertex, until none would pay.

A row that pays for flow can make a cycle of unlimited arcs pay, and then the prices prove nothing. So an unlimited arc
of negative length gets a limit that only such a cycle can fill. Its reduced cost then shows how far to cut the prices.
"""

import math
from typing import NamedTuple

import numpy as np

from distflow.blocks.cycles.layout import ArcTable, HeldArcs, Holdings, Terms, Workbench
from distflow.blocks.cycles.pivots import NOISE, is_in_tree, minimize, set_potentials, tree_of
from distflow.blocks.flows.spanning_tree import SpanningTree
from distflow.jit.compiler import lean
from distflow.jit.integers import ONE, narrow, signed, unsigned
from distflow.jit.masks import lowest_bit, sums_below
from distflow.model.arrays import Floats
from distflow.model.flows.graph import Indices


class Offer(NamedTuple):
    """What the commodities are asked."""

    price: Floats
    """For each row, and 0 for the free row."""
    cost_weight: float
    margin: float
    """An empty arc is held if its reduced cost is below this fraction of what a unit of flow pays."""
    adopts: bool
    """Whether the cheapest flow takes the place of the present one."""
    keeps_all: bool
    """Whether an arc stays held, however dear it has become."""


class CheapestFlows(NamedTuple):
    """What they answer. The sums are added to."""

    load: Floats
    kept: Floats
    """For each row: the fraction of its price that it may keep, so that no cycle pays."""
    sums: Floats
    """The present flow's cost, what it pays at the prices, its total load; the least that a flow on the held arcs
    pays, and the least that any flow pays."""
    price: Floats
    """Empty, or for each terminal what one more unit of its amount would add to that least."""
    unrouted: Floats
    """Empty, or at the start: for each terminal, how much of its vertex's amount finds no route."""


@lean
def price_commodities(
    table: ArcTable,
    terms: Terms,
    old: Holdings,
    new: Holdings,
    bench: Workbench,
    offer: Offer,
    out: CheapestFlows,
    k: int,
) -> int:
    """Price the commodities from `k` on. Returns the first for whose arcs `new` had no room.

    If `old` is empty they start afresh, and if `new` is empty they keep nothing.
    """
    for arc in range(len(table.tail)):
        length = offer.cost_weight * table.cost[arc] + offer.price[table.row[arc]]
        bench.plain_length[arc] = bench.own_length[arc] = length
    tree = tree_of(bench.links, bench.volume, bench.stem)
    while k < len(terms.ratio):
        reach = _enter(table, terms, k, bench, offer)
        if len(old.links):
            count = _load(old, k, bench)
            _settle(terms, k, _first(bench.arcs, count), tree, bench)
        else:
            count = _start(table, terms, k, bench, offer, tree, out.unrouted)
        for held in range(count):
            _measure(table, bench, offer, terms.ratio[k], held, reach)
        count, on_held, margin = _solve(table, terms, k, bench, offer, tree, count, reach)
        arcs = _first(bench.arcs, count)
        fits = not len(new.links) or new.first[k] + count <= len(new.arcs.flow)
        if fits:
            _answer(table, terms, k, bench, offer, arcs, on_held, out)
        if fits and len(new.links):
            if offer.adopts:
                _copy_tree(bench.links, new.links[k])
            else:
                _copy_tree(old.links[k], new.links[k])
            _store(terms, k, bench, math.inf if offer.keeps_all else margin, arcs, tree, new)
        _leave(table, terms, k, bench, arcs)
        if not fits:
            break
        k += 1
    return k


@lean
def _first(arcs: HeldArcs, count: int) -> HeldArcs:
    return HeldArcs(arcs.arc, arcs.tail, arcs.head, arcs.row, arcs.cost, arcs.upper, arcs.flow[:count])


@lean
def _cheapest(bench: Workbench, count: int) -> HeldArcs:
    """The held arcs, with the cheapest flow and its limits."""
    arcs = bench.arcs
    return HeldArcs(arcs.arc, arcs.tail, arcs.head, arcs.row, arcs.cost, bench.room, bench.best[:count])


@lean
def _copy(source: Floats, target: Floats) -> None:
    for at in range(len(source)):
        target[at] = source[at]


@lean
def _copy_tree(source: Indices, target: Indices) -> None:
    for line in range(len(source)):
        for vertex in range(source.shape[1]):
            target[line, vertex] = source[line, vertex]


@lean
def _toll(table: ArcTable, price: Floats, ratio: Floats, arc: int) -> float:
    """What the arc's entries add to its length."""
    toll = 0.0
    for entry in range(table.entry_first[arc], table.entry_first[arc + 1]):
        toll += price[table.entry_row[entry]] * table.entry_factor[entry] * ratio[table.entry_measure[entry]]
    return toll


@lean
def _enter(table: ArcTable, terms: Terms, k: int, bench: Workbench, offer: Offer) -> float:
    """Give the network's arcs the commodity's terms. Returns more than a flow with no unlimited cycle has on any."""
    reach, none = 0.0, len(table.tail)
    for own in range(terms.own_first[k], terms.own_first[k + 1]):
        cost, limit = terms.own_cost[own], terms.own_limit[own]
        for way in range(2):
            arc = table.place[2 * terms.own_edge[own] + way]
            if arc != none:
                bench.own_cost[arc], bench.own_limit[arc] = cost, limit
                length = offer.cost_weight * cost + offer.price[table.row[arc]]
                bench.own_length[arc] = length if limit > 0 else math.inf
                reach += limit if limit < math.inf else 0.0
    for arc in table.entered:
        if bench.own_limit[arc] > 0:
            length = offer.cost_weight * bench.own_cost[arc] + offer.price[table.row[arc]]
            bench.own_length[arc] = length + _toll(table, offer.price, terms.ratio[k], arc)
    offered = needed = 0.0
    for terminal in range(terms.first[k], terms.first[k + 1]):
        amount = terms.amount[terminal]
        bench.leads_on[terms.vertex[terminal]] |= amount != 0
        offered, needed = offered + max(amount, 0.0), needed + max(-amount, 0.0)
    reach += min(offered, needed)
    return 2 * reach if reach > 0 else 1.0


@lean
def _leave(table: ArcTable, terms: Terms, k: int, bench: Workbench, arcs: HeldArcs) -> None:
    for arc in arcs.arc[: len(arcs.flow)]:
        bench.own_length[arc] = bench.plain_length[arc]
    for vertex in terms.vertex[terms.first[k] : terms.first[k + 1]]:
        bench.leads_on[vertex] = table.has_exit[vertex]
    for edge in terms.own_edge[terms.own_first[k] : terms.own_first[k + 1]]:
        for way in range(2):
            arc = table.place[2 * edge + way]
            bench.own_length[arc], bench.own_cost[arc] = bench.plain_length[arc], table.cost[arc]
            bench.own_limit[arc] = math.inf


@lean
def _put(arcs: HeldArcs, at: int, arc: int, tail: int, head: int, row: int, cost: float, upper: float) -> None:
    arcs.arc[at], arcs.tail[at], arcs.head[at], arcs.row[at] = arc, tail, head, row
    arcs.cost[at], arcs.upper[at], arcs.flow[at] = cost, upper, 0.0


@lean
def _move(source: HeldArcs, at: int, target: HeldArcs, to: int) -> None:
    target.arc[to], target.tail[to], target.head[to] = source.arc[at], source.tail[at], source.head[at]
    target.row[to], target.cost[to] = source.row[at], source.cost[at]
    target.upper[to], target.flow[to] = source.upper[at], source.flow[at]


@lean
def _load(old: Holdings, k: int, bench: Workbench) -> int:
    begin, count = unsigned(old.first[k]), old.first[k + 1] - old.first[k]
    for held in range(unsigned(count)):
        _move(old.arcs, begin + held, bench.arcs, held)
    _copy_tree(old.links[k], bench.links)
    return int(count)


@lean
def _set_supplies(terms: Terms, k: int, bench: Workbench) -> None:
    """What must leave each vertex. The hub makes up the difference."""
    hub, has_choice = len(bench.excess) - 2, False
    bench.excess[:], bench.volume[:] = 0.0, 0.0
    for terminal in range(terms.first[k], terms.first[k + 1]):
        has_choice |= terms.penalty[terminal] < math.inf
        amount = terms.amount[terminal] if terms.penalty[terminal] == math.inf else 0.0
        bench.excess[terms.vertex[terminal]] += amount
        bench.volume[terms.vertex[terminal]] += abs(amount)
        bench.excess[hub] -= amount
        bench.volume[hub] += abs(amount)
    if not has_choice:
        bench.excess[hub] = 0.0


@lean
def _settle(terms: Terms, k: int, arcs: HeldArcs, tree: SpanningTree, bench: Workbench) -> None:
    """Work the tree's flows out afresh from the other arcs', so that the rounding of many steps does not add up."""
    _set_supplies(terms, k, bench)
    excess, volume, vertex = bench.excess, bench.volume, np.uint32(len(bench.excess) - 1)
    for arc in range(len(arcs.flow)):
        if arcs.flow[arc] != 0 and not is_in_tree(arcs, tree, arc):
            tail, head, flow = arcs.tail[arc], arcs.head[arc], min(arcs.flow[arc], arcs.upper[arc])
            arcs.flow[arc], excess[tail], volume[tail] = flow, excess[tail] - flow, volume[tail] + flow
            excess[head], volume[head] = excess[head] + flow, volume[head] + flow
    for _ in range(len(excess) - 1):
        vertex = tree.preceding[vertex]
        held, parent, noise = tree.arc[vertex], tree.parent[vertex], 2.0**-52 * volume[vertex]
        flow, upper = excess[vertex] if arcs.tail[held] == vertex else -excess[vertex], arcs.upper[held]
        is_empty = flow <= noise or parent == len(excess) - 1
        arcs.flow[held] = 0.0 if is_empty else upper if upper - flow <= noise else flow
        excess[parent] += excess[vertex]
        volume[parent] += volume[vertex]


@lean
def _start(
    table: ArcTable, terms: Terms, k: int, bench: Workbench, offer: Offer, tree: SpanningTree, unrouted: Floats
) -> int:
    """Find a first flow, from artificial arcs that are longer than any path. No price may pay. Returns its arcs."""
    arcs, none, free, root, count = bench.arcs, len(table.tail), len(offer.price) - 1, len(bench.excess) - 1, 0
    longest = 0.0
    for length in bench.own_length[:none]:
        longest = max(longest, length if length < math.inf else 0.0)
    longest *= root
    for terminal in range(terms.first[k], terms.first[k + 1]):
        if terms.penalty[terminal] < math.inf:
            vertex, amount, cost = terms.vertex[terminal], terms.amount[terminal], terms.cost[terminal]
            tail, head = (narrow(root - 1), vertex) if amount > 0 else (vertex, narrow(root - 1))
            _put(arcs, count, none, tail, head, free, cost - terms.penalty[terminal], abs(amount))
            _measure(table, bench, offer, terms.ratio[k], count, 0.0)
            longest, count = max(longest, 2 * abs(bench.length[count])), count + 1
    _set_supplies(terms, k, bench)
    artificial = count
    for at in range(root):
        amount = bench.excess[at]
        _put(arcs, count, none, at if amount >= 0 else root, root if amount >= 0 else at, free, 0.0, math.inf)
        bench.length[count] = 0.0 if amount >= 0 else 4 * longest if longest > 0 else 1.0
        bench.best[count], bench.room[count] = abs(amount), math.inf
        tree.parent[at], tree.arc[at], tree.size[at], tree.last[at] = root, count, 1, at
        tree.following[at], tree.preceding[at + 1], count = at + 1, at, count + 1
    tree.parent[root], tree.arc[root], tree.size[root], tree.last[root] = root, 0xFFFFFFFF, root + 1, root - 1
    tree.following[root], tree.preceding[0] = 0, root
    noise, count = NOISE * bench.volume[root - 1], _hold_nearest(table, terms, k, bench, offer, count)
    count, _, _ = _solve(
        table, terms, k, bench, Offer(offer.price, offer.cost_weight, 0.0, True, False), tree, count, 0.0
    )

    left = 0.0
    for held in range(artificial, artificial + root):
        left = max(left, bench.best[held])
    for terminal in range(terms.first[k], terms.first[k + 1]):
        if left > noise and terms.penalty[terminal] == math.inf:
            unrouted[terminal] = max(bench.best[artificial + terms.vertex[terminal]], noise * NOISE)
    for at in range(root):
        held = artificial + at
        arcs.tail[held], arcs.head[held], arcs.upper[held], bench.best[held] = at, root, bench.room[held], 0.0
    _copy(bench.best[:count], arcs.flow)
    if left <= noise:
        _settle(terms, k, _first(arcs, count), tree, bench)
    return count


@lean
def _hold_nearest(table: ArcTable, terms: Terms, k: int, bench: Workbench, offer: Offer, count: int) -> int:
    """Hold a shortest path from the nearest supply to each vertex. Most of a cheapest flow is on those arcs, and a
    search from artificial potentials would hold many others first. Returns the new number of held arcs."""
    label, into, none, has_changed = bench.potential, bench.stem, len(table.tail), True
    label[:], into[:] = math.inf, none
    for terminal in range(terms.first[k], terms.first[k + 1]):
        if terms.amount[terminal] > 0:
            label[terms.vertex[terminal]] = 0.0
    while has_changed:
        has_changed = False
        for vertex in range(len(table.first) - 1):
            if bench.leads_on[vertex]:
                best, label[vertex] = _best_arc(table, bench.own_length, label, vertex, label[vertex])
                into[vertex], has_changed = best if best >= 0 else into[vertex], has_changed | (best >= 0)
    for arc in into:
        if arc != none:
            count = _hold(table, terms.ratio[k], bench, offer, arc, count, 0.0)
    return count


@lean
def _hold(table: ArcTable, ratio: Floats, bench: Workbench, offer: Offer, arc: int, count: int, reach: float) -> int:
    """Returns the new number of held arcs."""
    tail, head = table.tail[arc], table.head[arc]
    _put(bench.arcs, count, arc, tail, head, table.row[arc], bench.own_cost[arc], bench.own_limit[arc])
    _measure(table, bench, offer, ratio, count, reach)
    return count + 1


@lean
def _measure(table: ArcTable, bench: Workbench, offer: Offer, ratio: Floats, held: int, reach: float) -> None:
    """Make a held arc ready for the simplex."""
    arcs, arc = bench.arcs, bench.arcs.arc[held]
    length = offer.cost_weight * arcs.cost[held] + offer.price[arcs.row[held]]
    if len(table.entered):
        length += _toll(table, offer.price, ratio, arc)
    is_capped = (length < 0) & (arcs.upper[held] == math.inf)
    bench.length[held], bench.best[held], bench.own_length[arc] = length, arcs.flow[held], math.inf
    bench.room[held] = arcs.flow[held] + reach if is_capped else arcs.upper[held]


@lean
def _solve(
    table: ArcTable, terms: Terms, k: int, bench: Workbench, offer: Offer, tree: SpanningTree, count: int, reach: float
) -> tuple[int, float, float]:
    """Returns the number of held arcs, the least that a flow on those held before pays, and the margin as a length."""
    potential, arcs = bench.potential, _cheapest(bench, count)
    set_potentials(arcs, bench.length, tree, potential)
    minimize(arcs, bench.length, tree, potential, 0)
    on_held = _paid(terms, k, bench, arcs.flow, offer.cost_weight)
    margin = within = offer.margin * _unit_length(table, terms, k, bench, count)
    while True:
        would_pay, first_new = False, count
        for vertex in range(len(table.first) - 1):
            if not bench.leads_on[vertex]:
                continue
            best, label = _best_arc(table, bench.own_length, potential, vertex, potential[vertex] + within)
            if best >= 0:
                count = _hold(table, terms.ratio[k], bench, offer, narrow(best), count, reach)
                would_pay |= label < potential[vertex]
        if not (would_pay and minimize(_cheapest(bench, count), bench.length, tree, potential, first_new)):
            return count, on_held, margin
        within = 0.0


@lean
def _best_arc(table: ArcTable, length: Floats, potential: Floats, vertex: int, least: float) -> tuple[int, float]:
    """The arc into the vertex with the least length plus potential at its tail, or -1 if none is below `least`."""
    best, begin, end = -1, table.run_first[vertex], table.run_first[vertex + 1]
    for run in range(unsigned(begin), unsigned(end)):
        first = unsigned(table.run[run])
        tail = unsigned(table.tail[first])
        below = sums_below(length, first, potential, tail, least)
        while below:
            lane, below = lowest_bit(below), below & (below - ONE)
            label = length[first + lane] + potential[tail + lane]
            best, least = signed(first + lane) if label < least else best, min(label, least)
    for arc in range(unsigned(table.first[vertex]), unsigned(table.first[vertex + 1] * (begin == end))):
        label = length[arc] + potential[table.tail[arc]]
        if label < least:
            best, least = signed(arc), label
    return best, least


@lean
def _unit_length(table: ArcTable, terms: Terms, k: int, bench: Workbench, count: int) -> float:
    """What a unit of the cheapest flow pays on its way, without signs."""
    paid = shipped = 0.0
    for held in range(count):
        if bench.arcs.arc[held] < len(table.tail):
            paid += abs(bench.length[held]) * bench.best[held]
        else:
            shipped += bench.best[held]
    for terminal in range(terms.first[k], terms.first[k + 1]):
        shipped += abs(terms.amount[terminal]) if terms.penalty[terminal] == math.inf else 0.0
    return 2 * paid / shipped if shipped > 0 else 0.0


@lean
def _at_terminals(terms: Terms, k: int, flow: Floats) -> tuple[float, int]:
    """The costs and penalties that a flow pays at the terminals, and the number of the hub's arcs."""
    paid, held = 0.0, 0
    for terminal in range(terms.first[k], terms.first[k + 1]):
        amount, cost, penalty = abs(terms.amount[terminal]), terms.cost[terminal], terms.penalty[terminal]
        if penalty < math.inf:
            paid, held = paid + cost * flow[held] + penalty * (amount - flow[held]), held + 1
        else:
            paid += cost * amount
    return paid, held


@lean
def _paid(terms: Terms, k: int, bench: Workbench, flow: Floats, cost_weight: float) -> float:
    paid, hub_arcs = _at_terminals(terms, k, flow)
    paid *= cost_weight
    for held in range(hub_arcs, len(flow)):
        paid += bench.length[held] * flow[held]
    return paid


@lean
def _answer(
    table: ArcTable,
    terms: Terms,
    k: int,
    bench: Workbench,
    offer: Offer,
    arcs: HeldArcs,
    on_held: float,
    out: CheapestFlows,
) -> None:
    count, ratio, potential = len(arcs.flow), terms.ratio[k], bench.potential
    for held in range(count):
        if bench.best[held] > 0 and bench.room[held] < arcs.upper[held]:
            at_tail, at_head = potential[arcs.tail[held]], potential[arcs.head[held]]
            gain = at_head - at_tail - bench.length[held]
            if gain > 4 * NOISE * (abs(at_tail) + abs(at_head)):
                _cut_prices(table, offer.price, ratio, arcs.arc[held], gain, out.kept)
    if offer.adopts:
        _copy(bench.best[:count], arcs.flow)
    cost, hub_arcs = _at_terminals(terms, k, arcs.flow)
    total = 0.0
    for held in range(hub_arcs, count):
        flow = arcs.flow[held]
        if flow > 0:
            cost, total, arc = cost + arcs.cost[held] * flow, total + flow, arcs.arc[held]
            out.load[arcs.row[held]] += flow
            for entry in range(table.entry_first[arc], table.entry_first[arc + 1]):
                out.load[table.entry_row[entry]] += flow * table.entry_factor[entry] * ratio[table.entry_measure[entry]]
    out.sums[0] += cost
    out.sums[1] += _paid(terms, k, bench, arcs.flow, offer.cost_weight)
    out.sums[2] += total
    out.sums[3] += on_held
    out.sums[4] += _paid(terms, k, bench, bench.best[:count], offer.cost_weight)
    for terminal in range(terms.first[k], terms.first[k + 1] * (len(out.price) > 0)):
        at_hub, at_vertex, cost = potential[-2], potential[terms.vertex[terminal]], terms.cost[terminal]
        price = offer.cost_weight * cost + (at_hub - at_vertex if terms.amount[terminal] > 0 else at_vertex - at_hub)
        most = offer.cost_weight * terms.penalty[terminal] if terms.penalty[terminal] < math.inf else math.inf
        out.price[terminal] = most if price > most - 4 * NOISE * (abs(at_hub) + abs(at_vertex)) else price


@lean
def _cut_prices(table: ArcTable, price: Floats, ratio: Floats, arc: int, gain: float, kept: Floats) -> None:
    """Note how far to cut the prices that pay for flow on the arc, so that it becomes longer by `gain`."""
    entries, pay = range(table.entry_first[arc], table.entry_first[arc + 1]), 0.0
    for entry in entries:
        pay -= min(price[table.entry_row[entry]] * table.entry_factor[entry] * ratio[table.entry_measure[entry]], 0.0)
    for entry in entries:
        if table.entry_factor[entry] * ratio[table.entry_measure[entry]] < 0:
            row = table.entry_row[entry]
            kept[row] = min(kept[row], max(1 - gain / pay - NOISE, 0.0))


@lean
def _store(
    terms: Terms, k: int, bench: Workbench, margin: float, arcs: HeldArcs, tree: SpanningTree, new: Holdings
) -> None:
    """Keep the arcs that the present flow or the cheapest uses, those of their trees, and those that nearly pay."""
    own, number, potential, root = new.links[k, 1], bench.number, bench.potential, len(bench.potential) - 1
    count, hub_arcs = len(arcs.flow), _at_terminals(terms, k, arcs.flow)[1]
    for held in range(count):
        reduced = bench.length[held] + (potential[arcs.tail[held]] - potential[arcs.head[held]])
        is_used = (arcs.flow[held] > 0) | (bench.best[held] > 0) | is_in_tree(arcs, tree, held)
        number[held] = (held < hub_arcs) | ((arcs.head[held] != root) & (is_used | (reduced < margin)))
    for vertex in range(root):
        number[own[vertex]] = 1
    begin = end = new.first[k]
    for held in range(count):
        if number[held]:
            _move(arcs, held, new.arcs, end)
            number[held], end = end - begin, end + 1
    for vertex in range(root):
        own[vertex] = number[own[vertex]]
    new.first[k + 1] = end
