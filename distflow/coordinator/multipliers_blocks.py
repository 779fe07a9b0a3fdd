"""The method of multipliers over shared rows, for any kind of block: least cost, or the least worst ratio."""

from collections.abc import Iterator

import numpy as np

from distflow.blocks.balance import Penalty
from distflow.coordinator.blocks import SharedRows, inner
from distflow.coordinator.lagrangian import Lagrangian
from distflow.coordinator.run import Round
from distflow.model.arrays import Floats

P = dict(U=4, SW=2, S0=0.05, Y=2.5, TH=20, F=1.3, V=0)

_STIFFNESS_RANGE = (1e-6, 1e6)
_REFUTE_EVERY = 5
"""Rounds between tries at a proof of infeasibility, each of which costs a pricing."""


class Multipliers:
    """Minimises cost if `rows.costly`, and otherwise `rows.ratio()`.

    It aims at limits that are tighter by the share `margin`, so that the true ones are met in finite time.
    """

    def __init__(self, rows: SharedRows, margin: float = 0.0) -> None:
        self.rows, self.margin = rows, margin
        self._lagrangian = Lagrangian(rows.limit)
        self._softness = P["S0"]
        self._unit = np.ones(len(rows.size))
        self._ratio = 1.0

    def begin(self, price: Floats | None = None) -> None:
        """Start each block at its best point under these prices, which become the first multipliers."""
        rows, lagrangian = self.rows, self._lagrangian
        if price is not None:
            price = price if rows.costly else price / (inner(price, rows.size) or 1.0)
            lagrangian.previous = lagrangian.multiplier = price
        elif not rows.costly:
            price = rows.live / rows.size
        price = lagrangian.multiplier if price is None else price
        rows.move("begin", price, float(rows.costly))
        rows.try_price(price)
        self._ratio = rows.ratio()
        if rows.costly:
            self._unit *= 2 * (abs(rows.cost) or 1.0) / (np.abs(rows.load).sum() or rows.size.sum() or 1.0)
        else:
            self._unit /= max(rows.live.sum(), 1) * rows.size / 3

    def rounds(self) -> Iterator[Round]:
        rows, number = self.rows, 0
        while True:
            yield Round(rows.cost, rows.bound, rows.overload()) if rows.costly else Round(rows.ratio(), rows.bound)
            if rows.infeasible:
                return
            for _ in range(P["U"]):
                self._rebalance()
                self._lagrangian.recentre()
            price, number = self._lagrangian.steady_price(), number + 1
            if rows.costly and number % _REFUTE_EVERY == 0 and rows.overload() > 0 and rows.try_refuting(price):
                continue
            self._adapt(price, rows.try_price(price))

    def _rebalance(self) -> None:
        rows, lagrangian = self.rows, self._lagrangian
        stiffness = self._softness * (self._unit + P["Y"] * 2 * lagrangian.multiplier) / rows.size
        lagrangian.stiffness = rows.live * stiffness / (1.0 if rows.costly else rows.magnitude())
        shards = len(rows.pool)
        for _ in range(1 if shards == 1 else 2 * P["SW"]):
            self._follow()
            rate = shards * lagrangian.stiffness
            penalty = Penalty(False, float(rows.costly), lagrangian.pressure(), rate, rows.live * 1.0)
            rows.move("rebalance", penalty, P["SW"] if shards == 1 else 1)
        self._follow()

    def _follow(self) -> None:
        """Without costs, the limits are scaled to where the prices of all of them add up to 1."""
        rows, lagrangian = self.rows, self._lagrangian
        lagrangian.load = rows.load
        if rows.costly:
            lagrangian.limit = rows.limit - self.margin * rows.size * rows.live
        elif rows.live.any():
            self._ratio = lagrangian.level(rows.size * rows.live)
            lagrangian.limit = self._ratio * rows.size

    def _adapt(self, price: Floats, bound: float) -> None:
        """Stiffen while the overload lags behind the pricing gap, and soften while it is well ahead."""
        rows = self.rows
        if rows.costly:
            paid = rows.cost + inner(price, rows.load)
            regret = (paid - inner(price, rows.limit) - bound) / (abs(rows.cost) + inner(price, np.abs(rows.load)) or 1)
            excess = float(((rows.load - self._lagrangian.limit) / rows.size).max(initial=0.0))
        else:
            regret = (inner(price, rows.load) / (inner(price, rows.size) or 1.0) - bound) / rows.magnitude()
            excess = (rows.ratio() - self._ratio) / rows.magnitude()
        if P["V"]:
            print(
                f"{rows.cost:.8g} {rows.ratio():.7g} b {bound:.8g} ex {excess:.1e} reg {regret:.1e} s {self._softness:.2g}"
            )
        if excess > P["TH"] * regret:
            self._softness *= P["F"]
        elif excess < P["TH"] * regret / 3:
            self._softness /= P["F"]
        self._softness = min(max(self._softness, _STIFFNESS_RANGE[0]), _STIFFNESS_RANGE[1])
