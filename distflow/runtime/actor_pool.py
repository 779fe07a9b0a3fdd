"""A pool whose shards live on workers, and outlive them.

The pool keeps a journal: a snapshot of the shards, then every call since. Shards are deterministic, so one that
is lost comes back to the bit when the journal is replayed on another worker. The pool counts how many steps each
shard has taken, and a worker that fails is never asked again, so no step is applied twice. A worker that arrives
late gets its shards in the same way, from a fresh snapshot.
"""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, cast

from distflow.model.stopping import check_stop, is_stop_due
from distflow.runtime.disk_buffer import DiskBuffer
from distflow.runtime.folding import Fold
from distflow.runtime.host import Action, Request
from distflow.runtime.messages.channel import Body, decoded, encoded, pickled
from distflow.runtime.messages.wire import Hangup
from distflow.runtime.pool import Answer, Args, Builder
from distflow.runtime.workers import Worker

SNAPSHOT_SECONDS = 60.0
"""The least time between snapshots. A loss costs about this much replay."""
SNAPSHOT_SHARE = 0.03
"""Snapshots that are slow come less often, so that they take at most this share of the time."""
MOVING_SHARE = 0.2
"""While workers keep arriving, handing shards to them takes at most this share of the time."""
JOURNAL_BYTES = 1 << 30
"""A snapshot also comes when the calls since the last take this much of the driver's disk."""


class WorkerSupply(Protocol):
    """What a pool needs of its runtime."""

    def say_once(self, notice: str) -> None: ...

    def active(self) -> list[Worker]:
        """The workers that are left, after making up for any losses. Never none, and a new list if it has changed."""


@dataclass
class _Step:
    action: Action
    method: str
    bodies: Sequence[Body]
    """Each shard's message. Shards that were on one worker share theirs."""


class ActorPool:
    def __init__(self, supply: WorkerSupply, number: int, builders: Sequence[Builder]) -> None:
        self._supply, self._number = supply, number
        self._even_over = supply.active()
        self._owner = _dealt(len(builders), dict.fromkeys(self._even_over, 0))
        self._journal: list[_Step] = []
        self._taken = [0] * len(builders)
        self._buffer = DiskBuffer()
        self._record(_Step("build", "", self._by_owner(builders, pickled)))
        self._snapshot_due = time.monotonic() + SNAPSHOT_SECONDS
        self._snapshot_size: float = self._buffer.size
        self._move_due = 0.0

    def __len__(self) -> int:
        return len(self._owner)

    def call(self, method: Callable[[Any, *Args], Answer], *args: *Args) -> list[Answer]:
        self._snapshot_if_due()
        return self._record(_Step("call", method.__name__, [encoded(args)] * len(self)))

    def scatter(self, method: Callable[[Any, *Args], Answer], args: Sequence[tuple[*Args]]) -> list[Answer]:
        self._snapshot_if_due()
        return self._record(_Step("scatter", method.__name__, self._by_owner(args)))

    def apply(self, function: Callable[[Any, *Args], Answer], *args: *Args) -> list[Answer]:
        self._snapshot_if_due()
        return self._record(_Step("apply", "", [encoded((function, args))] * len(self)))

    def reduce(
        self, function: Callable[[Any, *Args], Answer], combine: Callable[[Answer, Answer], Answer], *args: *Args
    ) -> Answer:
        self._snapshot_if_due()
        parts = self._record(_Step("reduce", "", [encoded((function, combine, len(self), args))] * len(self)))
        fold = Fold(len(self), combine)
        for span, answer in filter(None, parts):
            fold.add(span, answer)
        return cast(Answer, fold.whole())

    def inspect(self, function: Callable[..., Any], args: Sequence[tuple[Any, ...]]) -> list[Any]:
        check_stop()
        return self._once(_Step("inspect", "", self._by_owner([(function, own) for own in args])))

    def _by_owner(self, values: Sequence[Any], pack: Callable[[Any], Body] = encoded) -> list[Body]:
        """Packed together for each worker, so that what its shards share stays shared."""
        groups: dict[Worker, dict[int, Any]] = {}
        for shard, (owner, value) in enumerate(zip(self._owner, values, strict=True)):
            groups.setdefault(owner, {})[shard] = value
        bodies = {owner: pack(group) for owner, group in groups.items()}
        return [bodies[owner] for owner in self._owner]

    def _record(self, step: _Step) -> list[Any]:
        check_stop()
        answers = self._once(step)
        kept = {body: Body(self._buffer.keep([cast(bytes, body.data)]), body.typed) for body in set(step.bodies)}
        self._journal.append(_Step(step.action, step.method, [kept[body] for body in step.bodies]))
        self._taken = [len(self._journal)] * len(self)
        return answers

    def _once(self, step: _Step, into: DiskBuffer | None = None) -> list[Any]:
        """Bring every shard through the journal and then this step, whatever is lost on the way."""
        answers: list[Any] = [None] * len(self)
        last = len(self._journal)
        try:
            while self._rehome() <= last:
                place = min(self._taken)
                self._wave(step if place == last else self._journal[place], place, answers, into)
        finally:
            self._taken = [min(taken, last) for taken in self._taken]
        return answers

    def _rehome(self) -> int:
        """Give the shards of lost workers to those with the fewest. Returns the least steps that any has taken."""
        workers = self._supply.active()
        if orphans := [shard for shard, owner in enumerate(self._owner) if owner.lost]:
            heirs = _dealt(len(orphans), {worker: self._owner.count(worker) for worker in workers})
            for shard, heir in zip(orphans, heirs, strict=True):
                self._owner[shard], self._taken[shard] = heir, 0
        return min(self._taken, default=len(self._journal) + 1)

    def _wave(self, step: _Step, place: int, answers: list[Any], into: DiskBuffer | None) -> None:
        """One request to each worker that has shards waiting at this place in the journal, and the replies."""
        asked: dict[Worker, list[int]] = {}
        for shard, owner in enumerate(self._owner):
            if self._taken[shard] == place:
                group = asked.setdefault(owner, [])
                if not group or step.bodies[shard] is step.bodies[group[0]]:
                    group.append(shard)
        replayed = place < len(self._journal)
        for worker, shards in asked.items():
            request = Request(step.action, step.method, self._number, shards, replayed)
            worker.ask(request, step.bodies[shards[0]])

        uncut = [] if replayed else list(asked)  # A replay must end, or its shards would have no best flow.

        def pass_on_stop() -> None:
            while uncut and is_stop_due():
                uncut.pop().cut_short()

        failures: list[Any] = []
        for worker, shards in asked.items():
            try:
                reply, arrival = worker.await_reply(self._supply.say_once, pass_on_stop)
                if into is not None and not replayed and not reply.failed:
                    found = [Body(into.keep(arrival.chunks()), arrival.typed)] * len(shards)
                else:
                    found = decoded(arrival.take(), arrival.typed)
                worker.busy = False
            except Hangup:
                worker.lost = True
                continue
            if reply.failed:
                failures.append(found)
                continue
            for index, shard in enumerate(shards):
                self._taken[shard] += 1
                if found is not None:
                    answers[shard] = found[index]
        if failures:
            raise failures[0]

    def _snapshot_if_due(self) -> None:
        began, heirs = time.monotonic(), self._better_owners()
        if not heirs and began < self._snapshot_due and self._buffer.size - self._snapshot_size < JOURNAL_BYTES:
            return
        buffer, moves = DiskBuffer(), list(zip(self._owner, heirs or self._owner, strict=True))
        parcels = {move: Body() for move in moves}  # Shards that go the same way are packed together.
        try:
            bodies = self._once(_Step("snapshot", "", [parcels[move] for move in moves]), buffer)
        except Exception as error:  # A user's block that cannot be pickled once it has run, or no memory for the copy.
            self._supply.say_once(
                f"No snapshot of the shards ({error!r}), so a loss will be replayed from further back."
            )
            self._snapshot_due = self._snapshot_size = self._move_due = math.inf
            return
        self._journal, self._buffer, self._snapshot_size = [_Step("restore", "", bodies)], buffer, buffer.size
        self._taken = [1] * len(self)
        now = time.monotonic()
        self._snapshot_due = now + max(SNAPSHOT_SECONDS, (now - began) / SNAPSHOT_SHARE)
        if heirs:
            self._hand_over(heirs)
            self._move_due = now + 2 * (now - began) / MOVING_SHARE  # Restoring takes about as long again.

    def _better_owners(self) -> list[Worker] | None:
        """The shards dealt afresh, if a worker has come that lacks its share."""
        workers = self._supply.active()
        if workers is self._even_over or time.monotonic() < self._move_due:
            return None
        held = [self._owner.count(worker) for worker in workers]
        if sum(held) < len(self):  # Some have lost their owner, and are dealt first.
            return None
        if max(held) - min(held) > 1:
            return _dealt(len(self), dict.fromkeys(workers, 0))
        self._even_over = workers
        return None

    def _hand_over(self, heirs: list[Worker]) -> None:
        """The owners forget the shards that leave them. The next step restores those from the snapshot."""
        leaving: dict[Worker, list[int]] = {}
        for shard, (owner, heir) in enumerate(zip(self._owner, heirs, strict=True)):
            if owner is not heir and not heir.lost:
                leaving.setdefault(owner, []).append(shard)
                self._owner[shard], self._taken[shard] = heir, 0
        for owner, shards in leaving.items():
            try:
                owner.ask(Request("drop", "", self._number, shards, False), Body())
                owner.await_reply(self._supply.say_once)[1].take()
                owner.busy = False
            except Hangup:
                owner.lost = True


def _dealt(shards: int, held: dict[Worker, int]) -> list[Worker]:
    """Owners for more shards, which even out what the workers hold. Each gets one run, and so can combine it."""
    more = dict.fromkeys(held, 0)
    for _ in range(shards):
        more[min(held, key=lambda worker: held[worker] + more[worker])] += 1
    return [worker for worker, count in more.items() for _ in range(count)]
