"""What a row cost is: a convex cost on each shared row, whose slope is the row's price.

A row's price is a function of one *argument*, which is linear in the row's load. All vectors here have an entry for
each row of the working set.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple, Protocol

from distflow.model.arrays import Floats

if TYPE_CHECKING:
    from distflow.blocks.paths.batch import Batch


class RowPoint(NamedTuple):
    """Where the rows stand."""

    argument: Floats
    rate: Floats
    """How far the argument rises with a unit of load."""


class Passes(NamedTuple):
    """The work that a shard does in one exchange."""

    full: tuple[bool, ...]
    """For each pass, whether it looks at all detours. Most are empty and stay so, and the other passes skip those."""
    negligible: float = 0.0
    """A detour whose flow pays no more than this much too much may be left alone."""
    momentum: float | None = None
    """After the passes, each detour moves on by this fraction of its move in this exchange and the one before."""
    turn: int | None = None
    """In a round of turns, the last turn. Each pass begins with the batches that found new paths in that turn."""


class Descent(NamedTuple):
    """The coordinator's message in an exchange."""

    step_size: float
    """The fraction of its last move that the shard keeps."""
    point: RowPoint
    passes: Passes
    teams: int = 1
    """How many parts of the shard move at the same time, each as if it were alone."""


class Move(NamedTuple):
    """A change of flow that a shard proposes, as if no other shard moved."""

    load: Floats
    cost: float
    """The change of the part of the objective that is linear."""
    excess_cost: float = 0.0
    """What the flow paid above its best held paths, as a full pass met it. 0 if that is not measured."""
    onward: Floats | float = 0.0
    """The change of load that momentum adds to `load`."""
    by_team: Floats | None = None
    """A row for each team's part of `load`, if the shard has several teams."""


class RowView(Protocol):
    """The rows as one shard sees them during an exchange: their prices follow that shard's own moves."""

    def begin_pass(self, batches: Sequence["Batch"], is_full: bool) -> None:
        """Any work for a pass over these batches that needs no live prices."""

    def sweep(self, batch: "Batch", is_full: bool) -> None:
        """One pass over a batch's detours, which moves flow to the cheaper side of each."""

    def move(self) -> Move:
        """All that the passes have changed."""


class RowCost(Protocol):
    def price(self, argument: Floats) -> Floats: ...

    def integral(self, argument: Floats) -> Floats:
        """The area under the price, from an argument of 0."""

    def view(self, point: RowPoint, negligible: float) -> RowView: ...

    def step_size(self, point: RowPoint, change: Floats, cost: float) -> float:
        """The fraction of a move, from 0 to 1, that lowers the objective most. See `Move` for `cost`."""
