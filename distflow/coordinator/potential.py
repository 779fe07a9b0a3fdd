"""Exponential-potential reduction over shared rows (Grigoriadis and Khachiyan), for any kind of block.

A row's price grows exponentially with its load, at a sharpness α. Blocks in turn find their best point at
the live prices and step towards it by line search. What is left of the gap has two parts: the pricing gap,
which more steps would close, and the smoothing gap, which in the paper only a larger α would. A large α makes
every step short, so outside theory mode each row's exponential is also re-centred on its recent price.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from distflow.blocks.balance import Penalty
from distflow.coordinator.blocks import SharedRows, inner
from distflow.coordinator.run import Round
from distflow.model.arrays import Floats
from distflow.model.settings import Settings

P = dict(A0=8, G=1.3, TH=1, PRE=1, PASS=1, PARTS=4, V=0, C=1, RC=1, FL=1, AVG=0.5, DOWN=0, EACH=0, ALL=1, END=0.7)

_SHARPEST = 1e11
"""Beyond this, the rounding of a load shows in its price."""


class Gaps(NamedTuple):
    """Relative to the objective."""

    pricing: float
    smoothing: float


class Potential(ABC):
    def __init__(self, rows: SharedRows, settings: Settings) -> None:
        self.rows, self.settings = rows, settings
        self.sharpness = float(P["A0"])
        self.centre = np.zeros(len(rows.size))
        self.steady = None
        self.samples = []
        self.floor = 0.0

    @abstractmethod
    def penalty(self) -> Penalty:
        """The prices at the present loads, and how they would follow a change."""

    @abstractmethod
    def assess(self, price: Floats) -> tuple[Round, Gaps]:
        """Try these prices for a bound."""

    def price(self):
        return self.penalty().price()

    def rounds(self) -> Iterator[Round]:
        """The blocks must have begun."""
        while True:
            price = self.price()
            if P["ALL"] and self.samples: price = np.mean(self.samples[P["ALL"]:] + [price], axis=0)
            self.samples = []
            self.steady = price if self.steady is None else P["AVG"] * self.steady + (1 - P["AVG"]) * price
            figures, gaps = self.assess(self.steady)
            if P["V"]:
                c = self.rows.pool._shards[0].columns
                print(f"{figures[0]:.7g} {figures[1]:.7g} {figures[2]:.1e} pg {gaps[0]:.1e} sg {gaps[1]:.1e} A {self.sharpness:.0f} cols {c.count.mean():.1f} {c.size.sum()} live {(self.penalty().level>-30).sum()}")
            yield figures
            if self.rows.infeasible:
                return
            self.floor = min(self.floor, math.log(P["FL"] * max(sum(gaps), 1e-12)))
            self.recentre()
            self.sharpen(gaps)
            self.descend()

    def recentre(self) -> None:
        if self.settings.theory: return
        level = np.where(self.rows.live, self.penalty().level, 0)
        self.centre = np.maximum(self.centre + P["RC"] * (level - self.centre), self.floor)

    def sharpen(self, gaps: Gaps) -> None:
        if gaps.pricing < P["END"] * self.settings.gap:
            self.sharpness = min(self.sharpness * 2, _SHARPEST)
        elif gaps.pricing < P["TH"] * gaps.smoothing:
            self.sharpness = min(self.sharpness * P["G"], _SHARPEST)
        elif P["DOWN"] and gaps.pricing > P["DOWN"] * P["TH"] * gaps.smoothing:
            self.sharpness = max(self.sharpness / P["G"], P["A0"])

    def descend(self) -> None:
        rows, alone = self.rows, len(self.rows.pool) == 1
        for _ in range(0 if self.settings.theory else P["PRE"]):
            rows.move("rebalance", self._cautious(), 1)
        parts = 1 if alone else P["PARTS"]
        for part in range(parts):
            rows.move("improve", self._cautious(), part, parts)
        for _ in range(0 if self.settings.theory else P["PASS"]):
            if P["EACH"]: self.recentre()
            rows.move("rebalance", self._cautious(), 1)

    def _cautious(self) -> Penalty:
        """Each of W shards acts as if the others moved with it. By convexity, the sum of such moves descends."""
        penalty = self.penalty()
        self.samples.append(self.price())
        return penalty._replace(rate=penalty.rate * len(self.rows.pool) ** P["C"])


class MinMax(Potential):
    """The least `rows.ratio()`. The potential is Σ exp(α·load/(|limit|·λ)), with λ the present ratio."""

    def __init__(self, rows: SharedRows, settings: Settings) -> None:
        super().__init__(rows, settings)
        self.unit = 1.0

    def begin(self, price: Floats | None = None) -> None:
        """Start each block at its best point under these prices, or under equal ones."""
        price = self.rows.live / self.rows.size if price is None else price
        self.rows.move("begin", price, 0.0)
        self.rows.try_price(price)
        self._measure()

    def penalty(self) -> Penalty:
        rows = self.rows
        rate = rows.live * (self.sharpness / self.unit) / rows.size
        level = np.where(rows.live, self.centre + rate * (rows.load - rows.ratio() * rows.size), -np.inf)
        return Penalty(True, 0.0, level - (level.max() if rows.live.any() else 0.0), rate, rows.live / rows.size)

    def price(self):
        price = self.penalty().price()
        return price / (inner(price, self.rows.size) or 1.0)

    def assess(self, price: Floats) -> tuple[Round, Gaps]:
        rows, ratio = self.rows, self.rows.ratio()
        paid, bound = inner(price, rows.load), rows.try_price(price)
        self._measure()
        return Round(ratio, rows.bound), Gaps((paid - rows.bound) / self.unit, (ratio - paid) / self.unit)

    def _measure(self) -> None:
        rows = self.rows
        self.unit = max(abs(rows.ratio()), abs(rows.bound) if math.isfinite(rows.bound) else 0.0) or 1.0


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
        level = np.where(rows.live, self.centre + rate * (rows.load - rows.limit), -np.inf)
        return Penalty(True, 1.0, level, rate, self.full)

    def assess(self, price: Floats) -> tuple[Round, Gaps]:
        rows = self.rows
        bound, slack = rows.try_price(price), rows.limit - rows.load
        unit = max(abs(rows.cost), abs(rows.bound)) or 1.0
        pricing = rows.cost - inner(price, slack) - rows.bound
        smoothing = inner(price, slack) + inner(np.maximum(price, self.full), np.maximum(-slack, 0))
        rows.try_refuting(price)
        return Round(rows.cost, rows.bound, rows.overload()), Gaps(pricing / unit, smoothing / unit)
