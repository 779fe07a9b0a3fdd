"""The state of a batch's equilibration, from the drawing of its detours until their flows go back to its paths."""

import numpy as np

from distflow.blocks.paths.detours import Detours
from distflow.blocks.paths.pair_groups import PairGroups
from distflow.jit.compiler import lean
from distflow.model.arrays import Floats, Ints
from distflow.model.flows.graph import Indices


class Choices:
    def __init__(self, groups: PairGroups, detours: Detours, rows: Ints, averaged: bool) -> None:
        """`rows` is the working set. If `averaged`, the flows end at their mean over the moves, not at the last."""
        self.groups, self.detours, self.rows = groups, detours, rows
        self.place: Indices | None = None
        """If the working set has changed since the detours were drawn: the new place of each of `rows`."""
        self.before = detours.flow.copy()
        """The flows before the move that the coordinator has yet to answer."""
        self.moves, self.summed = 0, np.zeros(averaged * len(detours.flow))
        """The number of moves that have begun, and the sum of the flows after each but the last."""
        self.earlier = np.zeros(0)
        """For momentum: the detours' flows after the passes of the exchange before."""

    def follow(self, place: Indices) -> None:
        """`place` is each row's in the new working set."""
        self.place = place[self.rows]

    def apply_step(self, step_size: float) -> None:
        """Keep only this fraction of the last move."""
        if step_size != 1:
            _keep_part(self.detours.flow, self.before, step_size)

    def begin_move(self, step_size: float) -> None:
        """Keep this fraction of the last move, and begin the next from there."""
        _keep_part(self.detours.flow, self.before, step_size)
        if self.moves and len(self.summed):
            self.summed += self.detours.flow
        self.moves += 1

    def extrapolate(self, momentum: float, size: float, moved: Floats) -> float:
        """Add momentum to the move, and its change of load, at this size, to `moved`. Returns its change of cost."""
        if self.moves == 1:
            self.earlier = self.before[: len(self.detours.cost)].copy()
        return _extrapolate(self.detours, self.earlier, momentum, size, moved)

    def reached(self) -> Detours:
        if not (self.moves and len(self.summed)):
            return self.detours
        return self.detours._replace(flow=(self.summed + self.detours.flow) / self.moves)


@lean
def _keep_part(flow: Floats, before: Floats, step_size: float) -> None:
    for path in range(len(flow)):
        flow[path] = before[path] = step_size * flow[path] + (1 - step_size) * before[path]


@lean
def _extrapolate(detours: Detours, earlier: Floats, momentum: float, size: float, moved: Floats) -> float:
    """Move on along each detour by a fraction of its move since `earlier`, as far as there is flow."""
    bounds, edges, cost, main, flow, _, _ = detours
    spent = 0.0
    for detour in range(len(cost)):
        step, earlier[detour] = momentum * (flow[detour] - earlier[detour]), flow[detour]
        if step != 0:
            step = min(max(step, -flow[detour]), flow[main[detour]])
        if step != 0:
            flow[detour] += step
            flow[main[detour]] -= step
            step *= size
            spent += step * cost[detour]
            for edge in edges[bounds[2 * detour] : bounds[2 * detour + 1]]:
                moved[edge] += step
            for edge in edges[bounds[2 * detour + 1] : bounds[2 * detour + 2]]:
                moved[edge] -= step
    return spent
