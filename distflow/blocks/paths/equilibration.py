"""A shard's part in an exchange: its batches move flow among the paths that they hold, at prices that follow the moves.

Each step needs the prices that the last one left, so a run of batches is one thread's work. A large shard therefore
has several *teams* of batches. Each team moves as if it were alone, as a shard does, and threads share the teams.
"""

from collections.abc import Container, Sequence
from functools import partial

import numpy as np

from distflow.blocks.paths.batch import Batch
from distflow.blocks.paths.choices import Choices
from distflow.blocks.row_costs.row_cost import Descent, Move, RowCost
from distflow.model.arrays import Floats
from distflow.model.parallel import in_parallel

RUN = 4
"""The batches that add their momentum to one vector. Each vector costs time under Python's lock."""


def equilibrate(
    row_cost: RowCost, descent: Descent, batches: Sequence[Batch], order: Sequence[int], fresh: Container[int]
) -> Move:
    """A pass visits the batches in `order`. Only those that are `fresh` look at their empty detours in a full pass."""

    def move_of(team: int) -> Move:
        own = (at for at in order if at % descent.teams == team and batches[at].choices is not None)
        return _move(row_cost, descent, [(batches[at], at in fresh) for at in own])

    moves = in_parallel(move_of, range(min(descent.teams, len(batches))))
    if len(moves) == 1:
        return moves[0]
    loads, cost, excess_cost, onward, _ = zip(*moves, strict=True)
    by_team = np.array(loads)
    return Move(by_team.sum(axis=0), sum(cost), sum(excess_cost), sum(onward), by_team)


def _move(row_cost: RowCost, descent: Descent, moving: list[tuple[Batch, bool]]) -> Move:
    full, negligible, momentum, _ = descent.passes
    batches = [batch for batch, _ in moving]
    in_parallel(partial(Choices.begin_move, step_size=descent.step_size), [batch.open_choices for batch in batches])
    view = row_cost.view(descent.point, negligible)
    for is_full in full:
        view.begin_pass(batches, is_full)
        for batch, is_fresh in moving:
            view.sweep(batch, is_full and is_fresh)
    move = view.move()
    if momentum is None:
        return move
    runs = [batches[at : at + RUN] for at in range(0, len(batches), RUN)]
    found = in_parallel(partial(_extrapolate, momentum, len(move.load)), runs)
    return move._replace(cost=move.cost + sum(cost for cost, _ in found), onward=sum(load for _, load in found))


def _extrapolate(momentum: float, rows: int, batches: Sequence[Batch]) -> tuple[float, Floats]:
    """The changes of cost and of load that momentum adds."""
    onward = np.zeros(rows)
    return sum(batch.open_choices.extrapolate(momentum, batch.layer.size, onward) for batch in batches), onward
