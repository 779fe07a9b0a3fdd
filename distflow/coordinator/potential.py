"""Exponential-potential reduction over shared rows (Grigoriadis and Khachiyan), for any kind of block.

A row's price grows exponentially with its load, at a sharpness α. Blocks in turn find their best point at
the live prices and step towards it by line search. What is left of the gap has two parts: the pricing gap,
which more steps would close, and the smoothing gap, which only a larger α would.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np

from distflow.blocks.balance import Penalty
from distflow.coordinator.blocks import SharedRows, inner
from distflow.coordinator.run import Round
from distflow.model.arrays import Floats
from distflow.model.settings import Settings

P = dict(A0=8, G=1.3, TH=2, PASS=2, PARTS=4, V=0, C=1, TIE=0, K=10, GMAX=1.3)

_SHARPEST = 1e11
"""Beyond this, the rounding of a load shows in its price."""


class Potential(ABC):
    def __init__(self, rows: SharedRows, settings: Settings) -> None:
        self.rows, self.settings = rows, settings
        self.sharpness = float(P["A0"])

    @abstractmethod
    def penalty(self) -> Penalty:
        """The prices at the present loads, and how they would follow a change."""

    @abstractmethod
    def assess(self) -> tuple[Round, float, float]:
        """Try the present prices for a bound. Returns the figures, the pricing gap and the smoothing gap."""

    def rounds(self) -> Iterator[Round]:
        """The blocks must have begun."""
        while True:
            figures, pricing_gap, smoothing_gap = self.assess()
            if P["V"]:
                c = self.rows.pool._shards[0].columns
                print(
                    f"{figures[0]:.7g} {figures[1]:.7g} {figures[2]:.1e} pg {pricing_gap / abs(figures[1] or 1):.1e} sg {smoothing_gap / abs(figures[1] or 1):.1e} A {self.sharpness:.0f} cols {c.count.mean():.1f} {c.size.sum()} live {(self.penalty().level > -30).sum()}"
                )
            yield figures
            if self.rows.infeasible:
                return
            self.sharpen(pricing_gap, smoothing_gap)
            self.descend()

    def sharpen(self, pricing_gap: float, smoothing_gap: float) -> None:
        if self.settings.theory:
            # Stages of halving ε. The smoothing gap is at most ln(M)/α, so the last stage leaves half of ε.
            last = 2 * math.log(1 + self.rows.live.sum()) / self.settings.gap
            if pricing_gap < smoothing_gap and (self.sharpness < last or self.rows.costly):
                self.sharpness = min(2 * self.sharpness, _SHARPEST)
        elif pricing_gap < P["TH"] * smoothing_gap:
            self.sharpness = min(
                self.sharpness * min(P["GMAX"], max(P["G"], P["TH"] * smoothing_gap / max(pricing_gap, 1e-300))),
                _SHARPEST,
            )

    def descend(self) -> None:
        rows, alone = self.rows, len(self.rows.pool) == 1
        if not self.settings.theory:
            rows.move("rebalance", self._cautious(), 1)
        parts = 1 if alone else P["PARTS"]
        for part in range(parts):
            rows.move("improve", self._cautious(), part, parts)
        for _ in range(0 if self.settings.theory else P["PASS"]):
            rows.move("rebalance", self._cautious(), 1)

    def _cautious(self) -> Penalty:
        """Each of W shards acts as if the others moved with it. By convexity, the sum of such moves descends."""
        penalty = self.penalty()
        return penalty._replace(rate=penalty.rate * len(self.rows.pool) ** P["C"])


class MinMax(Potential):
    """The least `rows.ratio()`. The potential is Σ exp(α·load/(|limit|·λ)), with λ the best ratio so far."""

    def __init__(self, rows: SharedRows, settings: Settings) -> None:
        super().__init__(rows, settings)
        self.unit = 1.0

    def begin(self, price: Floats | None = None) -> None:
        """Start each block at its best point under these prices, or under equal ones."""
        price = self.rows.live / self.rows.size if price is None else price
        self.rows.move("begin", price, 0.0)
        self.rows.try_price(price)

    def penalty(self) -> Penalty:
        rows = self.rows
        rate = rows.live * (self.sharpness / self.unit) / rows.size
        level = rate * (rows.load - rows.ratio() * rows.size)
        return Penalty(True, 0.0, np.where(rows.live, level, -np.inf), rate, rows.live / rows.size)

    def assess(self) -> tuple[Round, float, float]:
        rows, ratio = self.rows, self.rows.ratio()
        self.unit = max(abs(ratio), abs(rows.bound) if math.isfinite(rows.bound) else 0.0) or 1.0
        price = self.penalty().price()
        price /= inner(price, rows.size) or 1.0
        paid, bound = inner(price, rows.load), rows.try_price(price)
        return Round(ratio, rows.bound), paid - bound, ratio - paid


class LeastCost(Potential):
    """The least cost within the limits. A row's price is `full`·exp(α·(load − limit)/|limit|).

    So a row stays within its limit if `full` is above its optimal price. Where it is not, `full` rises.
    """

    def __init__(self, rows: SharedRows, settings: Settings, full: Floats) -> None:
        super().__init__(rows, settings)
        self.full = np.where(rows.live, full, 0.0)

    def begin(self, price: Floats | None = None) -> None:
        """Start each block at its best point under these prices, or under none."""
        self.rows.move("begin", np.zeros(len(self.full)) if price is None else price, 1.0)

    def penalty(self) -> Penalty:
        rows = self.rows
        # Far outside the limits, the full sharpness would overflow.
        sharpness = min(self.sharpness, 20 / (rows.overload() or 1e-300))
        rate = rows.live * sharpness / rows.size
        return Penalty(True, 1.0, np.where(rows.live, rate * (rows.load - rows.limit), -np.inf), rate, self.full)

    def assess(self) -> tuple[Round, float, float]:
        rows, price = self.rows, self.penalty().price()
        bound, slack = rows.try_price(price), rows.limit - rows.load
        pricing_gap, smoothing_gap = rows.cost - inner(price, slack) - bound, inner(price, np.abs(slack))
        if rows.overload() > 0 and not rows.try_refuting(price) and pricing_gap < P["TH"] * smoothing_gap:
            self.full = np.where(slack < 0, 2 * self.full, self.full)
        return Round(rows.cost, rows.bound, rows.overload()), pricing_gap, smoothing_gap
