"""The method of multipliers for source-sink pairs."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from distflow.blocks.path_shard import PathShard
from distflow.blocks.search import plan_routes
from distflow.coordinator.lagrangian import Exchange, Lagrangian
from distflow.coordinator.pairs import conclude_pairs, unless_hopeless
from distflow.coordinator.run import Conclusion, Job, Round, Run
from distflow.model import certificate
from distflow.runtime.pool import Pool, total

P = dict(U=4, SW=2, EX=2, S0=0.05, C=2, Y=5, TH=20, F=1.3, R=3, A=3, TIE=0.1, K=10, V=0, HOP=0.2)


def start(job: Job) -> Run:
    network, problem = job.model.network, job.settings.problem
    routes, parts = plan_routes(job.model, job.shards)
    cost = network.cost if problem == "min-cost" else np.zeros(len(network.cost))
    shard = partial(PathShard, routes, cost=cost, limited=network.limited, may_reject=problem == "max-flow")
    pool = job.runtime.pool([partial(shard, part, seed=(job.settings.seed, i)) for i, part in enumerate(parts)])
    return unless_hopeless(job, pool, lambda: _Run(job, pool))


class _Run:
    def __init__(self, job: Job, pool: Pool) -> None:
        self.job, self.pool = job, pool
        self.infeasible = False

    def rounds(self) -> Iterator[Round]:
        net, problem, pool = self.job.model.network, self.job.settings.problem, self.pool
        lim = net.limited
        u = np.where(lim, net.capacity, 1.0)
        ul = u * lim
        cost = net.cost * (problem == "min-cost")
        rows, ex = Lagrangian(u), Exchange(pool)
        s = P["S0"]
        mx = problem == "max-flow"
        unit = (cost.mean() or 1.0) if problem == "min-cost" else self.job.model.demands.value.mean() * P["HOP"]
        bound, best, gap, lam = (math.inf if mx else -math.inf), (-1 if mx else math.inf), 1.0, 1.0
        obj = 0
        m = lim.sum()
        for it in range(10**9):
            price = rows.steady_price()
            if problem != "min-cost":
                util = rows.load / u / (lam if it else 1)
                tie = lim * np.exp(P["K"] * (np.minimum(util, 1) - 1)) / u
                w = (price * ul).sum() or (1e-9 if mx else 1.0)
                price = price + tie * (P["TIE"] * min(gap, 1) * w / (tie * ul).sum())
            out = pool.call("price", cost + price, ex.share)
            ex.share = 1.0
            load = total(o.load for o in out)
            rows.load = load * lim
            reach = certificate.combined(o.reach for o in out)
            b = certificate.bound(problem, reach, (price * ul).sum())
            if (b < bound) if mx else (b > bound):
                bound, self.price = b, price
            cong = (rows.load / u).max()
            regret = sum(o.regret for o in out)
            if problem == "min-cost":
                obj, over = (cost * load).sum(), max(cong - 1, 0)
                pool.call("keep")
                rep = Round(obj, bound, over)
                regret /= reach.toll
            elif mx:
                obj = sum(pool.call("trim", u / np.maximum(rows.load, u)))
                over = max(cong - 1, 0)
                regret /= max(obj, 1e-300)
                if obj > best:
                    best = obj
                    pool.call("keep")
                rep = Round(best, bound)
            else:
                obj = cong
                if it == 0:
                    lam = cong
                over = max(cong / lam - 1, 0)
                regret /= reach.toll
                if obj < best:
                    best = obj
                    pool.call("keep")
                rep = Round(best, bound)
            gap = abs(rep.objective - bound) / max(abs(bound), abs(rep.objective))
            if P["V"]:
                sh = pool._shards[0]
                print(
                    f"{it} obj {obj:.7g} b {b:.7g} gap {gap:.1e} over {over:.1e} regret {regret:.1e} s {s:.3g} priced {(rows.multiplier > 0).sum()} det {len(sh.detours.cost)} len {sh.detours.bounds[-1]} c {ex.caution:.1f}"
                )
            yield rep
            if it:
                if over > P["TH"] * regret:
                    s *= P["F"]
                elif over < P["TH"] * regret / 3:
                    s /= P["F"]
            for _ in range(P["U"]):
                y = rows.multiplier
                if problem == "concurrent":
                    rows.stiffness = s * (P["R"] / (m * u * u) + P["A"] * y / u) / lam
                    lam = max(rows.level(ul), bound)
                    rows.limit = lam * u
                else:
                    rows.stiffness = s * (P["C"] * unit + P["Y"] * y) / u
                if len(pool) == 1:
                    ex.descend(rows, P["SW"])
                else:
                    for _ in range(P["EX"]):
                        ex.descend(rows, 1)
                if problem == "concurrent":
                    rows.limit = rows.level(ul) * u
                rows.recentre()
                rows.multiplier *= lim

    def conclude(self) -> Conclusion:
        return conclude_pairs(self.job, self.pool, self.price, infeasible=self.infeasible)
