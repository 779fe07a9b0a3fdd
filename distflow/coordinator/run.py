"""What every method is given, and what it gives back.

A method's module has a function `start(job) -> Run`. Stopping, progress and history hang on the run's
rounds, outside the method.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, Protocol

import pyarrow as pa

from distflow.model.flows.given_paths import GivenPaths
from distflow.model.model import Model
from distflow.model.result import Record
from distflow.model.settings import Settings
from distflow.model.state import Stateful
from distflow.model.stopping import Stop
from distflow.runtime.pool import Runtime


@dataclass(frozen=True)
class Job:
    model: Model
    settings: Settings
    runtime: Runtime
    notify: Callable[[str], None]
    """Tells the user something. Solvers never print."""
    earlier: Record | None = None
    """A result to start from, perhaps of a slightly different instance."""
    resumed: bool = False
    """Whether `earlier` is a checkpoint, and so of this very instance and problem."""
    is_written: bool = False
    """Whether the result goes to a folder, so that its large tables need never be in memory whole."""
    advises: bool = True
    """Whether demands that do not fit are worth further solves, to say how much would."""
    inheritance: Any = None
    """That of a run on the same pairs and shards, in which other edges were closed. It is better than `earlier`."""
    bequeaths: bool = False
    """Whether a conclusion should have an `inheritance`, if the method has one. The shards are then in this process."""
    allowed: GivenPaths | None = None
    """The only paths that flow may take. They are on the edges of `model`, and all of those are open."""
    stop: Stop = field(default_factory=Stop)
    """Once it has a reason, a conclusion should do no work that it can do without."""

    @property
    def shards(self) -> int:
        return self.settings.shards or self.runtime.cores


class Round(NamedTuple):
    """The figures of the result that the run would conclude with now. What is unknown is NaN."""

    objective: float
    bound: float
    """What the prices prove: a lower bound, or an upper one where the problem maximises."""
    overload: float = 0.0


@dataclass(frozen=True)
class Conclusion:
    """A solution's tables, with figures that were computed from those tables' flow and prices."""

    form: str
    """Names the module of `distflow.verification` that checks these tables."""
    tables: dict[str, pa.Table]
    objective: float = math.nan
    bound: float = math.nan
    overload: float = 0.0
    proves: Literal["infeasible", "unbounded"] | None = None
    message: str | None = None
    """What a user needs to know beyond the figures, such as the cause of infeasibility."""
    extras: dict[str, Any] = field(default_factory=dict)
    """Further fields of the summary."""
    is_partial: bool = False
    """Whether these figures answer only a part of the question, so that they cannot settle it."""
    inheritance: Any = None
    """The method's state, in its own form, for a later `Job`."""


class Run(Protocol):
    def rounds(self) -> Iterator[Round]:
        """Improve until the caller stops asking. Ends by itself on a proof of infeasibility or
        unboundedness, or when it can do no better. A stop may end it at any exchange (model/stopping.py)."""

    def conclude(self) -> Conclusion:
        """The best solution so far. May be called after any round, and the run may go on afterwards.

        It is also called when a stop has cut short any round but the first. The run then never goes on.
        """


class Resumable(Stateful):
    """A run that a checkpoint holds whole (model/state.py), with the `Stateful` shards of the pools that it holds.

    It makes those pools when it is built. Whatever outlives a `yield` is in attributes, so that a new call of
    `rounds` goes on with the next round.
    """

    @property
    def is_whole(self) -> bool:
        """A run that wraps another asks `is_resumable` of that."""
        return True


def is_resumable(run: Run) -> bool:
    return isinstance(run, Resumable) and run.is_whole
