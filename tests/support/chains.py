"""Seeded small supply chains that mix all their columns, and their optima from HiGHS on a program written here."""

from collections import defaultdict

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import coo_array

import distflow


def random_chain(seed):
    """Each feature is present about half of the time. Half of the instances have whole numbers, which makes ties."""
    rng = np.random.default_rng([seed, 25])
    is_whole, nodes, count = rng.random() < 0.5, int(rng.integers(3, 9)), int(rng.integers(1, 5))

    def draw(low, high, size=None):
        return np.round(rng.uniform(low, high, size), 0 if is_whole else 3)

    def some(share, size):
        return (rng.random() < 0.6) & (rng.random(size) < share)

    ring, chords = np.arange(nodes), rng.integers(nodes, size=(2, rng.integers(nodes, 3 * nodes)))
    tail, head = np.append(ring, chords[0]), np.append(np.roll(ring, 1), chords[1])
    arcs, names = len(tail), [f"product {number}" for number in range(count)]
    capacity = np.where(rng.random(arcs) < 0.25, np.inf, draw(2, 14 * count, arcs))
    capacity[nodes:][some(0.1, arcs - nodes)] = 0
    lower = np.minimum(some(0.2, arcs) * draw(1, 6, arcs), capacity)
    edges = {"tail": tail, "head": head, "capacity": capacity, "lower": lower}
    edges |= {"cost": draw(1, 9, arcs) * ~some(0.25, arcs), "undirected": some(0.2, arcs) & (lower == 0)}
    tables, rows, pairs = {"edges": edges}, defaultdict(list), defaultdict(list)
    if rng.random() < 0.3:
        room = np.where(rng.random(nodes) < 0.4, draw(3, 15 * count, nodes), np.inf)
        tables["nodes"] = {"node": ring, "through": ~some(0.12, nodes), "capacity": room}

    for name in names:
        places = rng.permutation(nodes)[: rng.integers(2, min(nodes, 5) + 1)]
        amount = draw(1, 8, len(places))
        penalty = np.where(some(0.6, len(places)), draw(0, 60, len(places)), np.inf)
        if rng.random() < 0.3:
            sinks = np.append(places[1:], rng.integers(nodes))
            _extend(pairs, commodity=name, source=places[0], sink=sinks, demand=amount, penalty=penalty)
            continue
        gives = np.arange(len(places)) < rng.integers(1, len(places))
        if np.isinf(penalty).all():
            amount = np.where(gives, amount * amount[~gives].sum(), amount * amount[gives].sum()) / 8
        elif rng.random() < 0.85:
            amount, penalty = np.where(gives, 4 * amount, amount), np.where(gives, draw(0, 1.2, len(places)), penalty)
        cost = some(0.7, len(places)) * draw(-3, 9, len(places))
        _extend(rows, commodity=name, node=places, supply=np.where(gives, amount, -amount), cost=cost, penalty=penalty)
        if np.isfinite(penalty).any() and rng.random() < 0.3:  # A second shift at the first plant.
            _extend(rows, commodity=name, node=places[:1], supply=draw(1, 8), cost=draw(0, 15), penalty=0.0)
    tables |= {name: dict(table) for name, table in (("supplies", rows), ("demands", pairs)) if table}

    size = np.maximum(draw(0.2, 3, count), 0.5) if rng.random() < 0.6 else np.ones(count)
    tables["commodities"] = {"commodity": names, "size": size, "m3": draw(0, 4, count)}
    is_shared = np.zeros(arcs, bool)
    if rng.random() < 0.7:
        limits, entries = defaultdict(list), defaultdict(list)
        for number in range(rng.integers(1, 4)):
            edge = rng.permutation(arcs)[: rng.integers(1, 5)]
            factor = np.where(some(0.5, len(edge)), draw(-2, 3, len(edge)), 1.0)
            least, span = draw(0, 8) * (rng.random() < 0.8), draw(0, 12 * count) * (rng.random() < 0.85)
            at_least, at_most = [(-np.inf, least + span), (least, np.inf), (least, least + span)][rng.integers(3)]
            measure = "m3" if number == 0 else rng.choice(["size", "m3"])
            _extend(limits, limit=[f"limit {number}"], at_least=at_least, at_most=at_most, measure=measure)
            _extend(entries, limit=f"limit {number}", edge=edge, factor=factor)
            is_shared[edge] = True
        tables |= {"limits": dict(limits), "limit_edges": dict(entries)}
    else:
        del tables["commodities"]["m3"]
    if rng.random() < 0.5:
        owner, edge = np.nonzero(rng.random((count, arcs)) < 0.3)
        own = np.where(some(0.5, len(edge)), draw(0, 9, len(edge)), np.inf)
        own[(is_shared & edges["undirected"])[edge]] = np.inf
        cost = [None if each > 10 else each for each in draw(0, 13, len(edge))]
        tables["commodity_edges"] = {"commodity": np.array(names)[owner], "edge": edge, "cost": cost, "capacity": own}
    return tables


def _extend(table, **columns):
    for name, cells in zip(columns, np.broadcast_arrays(*columns.values()), strict=True):
        table[name] += cells.tolist()


def rows_of(tables, name):
    columns = {column: list(cells) for column, cells in tables.get(name, {}).items()}
    return [dict(zip(columns, cells, strict=True)) for cells in zip(*columns.values(), strict=True)]


class Program:
    """Columns are numbered as they are added. A row is a dictionary of its entries."""

    def __init__(self):
        self.costs, self.uppers, self.at_most, self.equal = [], [], [], []

    def column(self, cost, upper=np.inf):
        self.costs.append(cost)
        self.uppers.append(upper)
        return len(self.costs) - 1

    def within(self, entries, least, most):
        negated = {column: -value for column, value in entries.items()}
        self.at_most += [(row, side) for row, side in ((entries, most), (negated, -least)) if side < np.inf]

    def matrices(self):
        for rows in (self.at_most, self.equal):
            entries = [(at, column, value) for at, (row, _) in enumerate(rows) for column, value in row.items()]
            row, column, value = np.array(entries).reshape(-1, 3).T
            yield coo_array((value, (row.astype(int), column.astype(int))), (len(rows), len(self.costs)))
            yield np.array([side for _, side in rows], float)

    def optimum(self):
        """None if the program is infeasible."""
        answer = linprog(self.costs, *self.matrices(), np.column_stack([np.zeros(len(self.costs)), self.uppers]))
        assert answer.status in (0, 2), answer.message
        return answer.fun if answer.status == 0 else None


def add_flows(program, tables, closed=(), with_costs=True):
    """Adds every commodity, and all rows but the edges' capacities. Returns each edge's load as entries."""
    edges, nodes = rows_of(tables, "edges"), {row["node"]: row for row in rows_of(tables, "nodes")}
    measures = {row["commodity"]: row for row in rows_of(tables, "commodities")}
    own = {(row["commodity"], row["edge"]): row for row in rows_of(tables, "commodity_edges")}
    ends = defaultdict(list)
    for row in rows_of(tables, "supplies"):
        ends[row["commodity"], None].append(([(row["node"], np.sign(row["supply"]))], abs(row["supply"]), row))
    for row in rows_of(tables, "demands"):
        ends[row["commodity"], row["source"]].append(([(row["source"], 1), (row["sink"], -1)], row["demand"], row))
    flows, passing = defaultdict(list), defaultdict(lambda: defaultdict(float))
    for (name, _), terminals in ends.items():
        balance, side = defaultdict(lambda: defaultdict(float)), defaultdict(float)
        measure = {"size": 1.0} | measures.get(name, {})
        for places, amount, row in terminals:
            shipped, penalty = program.column(row.get("cost", 0.0) * with_costs), row.get("penalty", np.inf)
            is_optional = penalty < np.inf and (with_costs or row.get("supply", 0) > 0)
            unshipped = {program.column(penalty * with_costs): 1} if is_optional else {}
            program.equal.append(({shipped: 1} | unshipped, amount))
            for node, sign in places:
                balance[node][shipped] -= sign
                side[node] += sign * amount
        for number, edge in enumerate(edges):
            terms = own.get((name, number), {})
            cost = edge["cost"] * measure["size"] if terms.get("cost") is None else terms["cost"]
            both = {}
            for tail, head in [(edge["tail"], edge["head"]), (edge["head"], edge["tail"])][
                : 1 + edge.get("undirected", 0)
            ]:
                may_leave = nodes.get(tail, {}).get("through", True) or side[tail] > 1e-9
                if (
                    number not in closed
                    and may_leave
                    and (nodes.get(head, {}).get("through", True) or side[head] < -1e-9)
                ):
                    both[flow := program.column(cost * with_costs)] = 1
                    balance[tail][flow] += 1
                    balance[head][flow] -= 1
                    passing[tail][flow] += measure["size"] * (side[tail] <= 0)
                    passing[head][flow] += measure["size"] * (side[head] > 0)
                    flows[number].append((flow, measure))
            program.within(both, -np.inf, terms.get("capacity", np.inf))
        program.equal += [(entries, 0.0) for entries in balance.values()]
    for node, row in nodes.items():
        program.within(passing[node], -np.inf, row.get("capacity", np.inf))
    for limit in rows_of(tables, "limits"):
        entries = [row for row in rows_of(tables, "limit_edges") if row["limit"] == limit["limit"]]
        name = limit.get("measure", "size")
        counted = {flow: row.get("factor", 1) * each[name] for row in entries for flow, each in flows[row["edge"]]}
        program.within(counted, limit.get("at_least", -np.inf), limit.get("at_most", np.inf))
    loads = [{flow: measure["size"] for flow, measure in flows[number]} for number in range(len(edges))]
    for number, (edge, load) in enumerate(zip(edges, loads, strict=True)):
        program.within(load, edge.get("lower", 0) * (number not in closed) or -np.inf, np.inf)
    return loads


def least_cost(tables, closed=()):
    program = Program()
    for load, capacity in zip(add_flows(program, tables, closed), tables["edges"]["capacity"], strict=True):
        program.within(load, -np.inf, capacity)
    return program.optimum()


def least_congestion(tables):
    program = Program()
    congestion = program.column(1.0)
    for load, capacity in zip(add_flows(program, tables, with_costs=False), tables["edges"]["capacity"], strict=True):
        if capacity < np.inf:
            program.within(load | {congestion: -capacity}, -np.inf, 0.0)
    return program.optimum()


def with_growth(tables, seed):
    """With costs of growth on most edges, and without own limits, which expansion does not take."""
    rng, edges = np.random.default_rng([seed, 26]), tables["edges"]
    cost = np.where(rng.random(len(edges["tail"])) < 0.85, rng.integers(0, 9, len(edges["tail"])), np.inf)
    capacity = np.maximum(edges["capacity"] * rng.choice([0.25, 1]), edges["lower"])
    tables = tables | {"edges": edges | {"capacity": capacity, "expansion_cost": cost}}
    if own := tables.get("commodity_edges"):
        tables["commodity_edges"] = own | {"capacity": np.where(own["capacity"] == 0, 0, np.inf)}
    return tables


def least_growth(tables, failures=()):
    """`failures` has the closed edges of each scenario but the intact one."""
    program, edges = Program(), rows_of(tables, "edges")
    added = [program.column(cost) if (cost := edge["expansion_cost"]) < np.inf else None for edge in edges]
    for closed in ((), *failures):
        for load, edge, more in zip(add_flows(program, tables, closed, with_costs=False), edges, added, strict=True):
            program.within(load | ({} if more is None else {more: -1.0}), -np.inf, edge["capacity"])
    return program.optimum()


def judge(tables, best, problem="min-cost", **options):
    """The status, if a verified solve agrees with the optimum `best`. Otherwise, what went wrong."""
    instance = distflow.Instance(**tables)
    return judge_result(instance, distflow.solve(instance, problem, **options), best)


def judge_result(instance, result, best):
    if not (verdict := distflow.verify(instance, result, threads=1)):
        return f"wrong: {verdict.failed}: {verdict.fault}"
    if result.status == "stopped":
        return f"stalled: {result.rounds} rounds, gap {result.gap}, overload {result.max_overload}, optimum {best}"
    if best is None or result.status == "infeasible":
        return "infeasible" if best is None and result.status == "infeasible" else f"wrong: {result.status}, not {best}"
    noise = 1e-6 * max(abs(best), 1.0)
    return (
        "optimal" if result.lower_bound - noise <= best <= result.objective + noise else f"wrong: {result}, not {best}"
    )
