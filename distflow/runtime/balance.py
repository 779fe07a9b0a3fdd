"""Evens out the workers by the time that their shards were measured to take."""

from collections.abc import Hashable, Sequence
from typing import TypeVar

Owner = TypeVar("Owner", bound=Hashable)

WORTH_MOVING = 0.9
"""A shard moves only if that cuts the busiest worker's time to this share; less would chase noise."""


def rebalanced(owners: Sequence[Owner], work: Sequence[float], workers: Sequence[Owner], threads: int) -> list[Owner]:
    """Each shard's new owner. Shards move from the busiest worker to the idlest for as long as that helps."""
    owners = list(owners)
    load = dict.fromkeys(workers, 0.0)
    for owner, seconds in zip(owners, work, strict=True):
        load[owner] += seconds
    while True:
        busiest, idlest = max(load, key=load.__getitem__), min(load, key=load.__getitem__)
        own = [shard for shard, owner in enumerate(owners) if owner is busiest]
        if len(own) <= threads:
            return owners
        after, shard = min((max(load[busiest] - work[shard], load[idlest] + work[shard]), shard) for shard in own)
        if after >= WORTH_MOVING * load[busiest]:
            return owners
        owners[shard] = idlest
        load[busiest] -= work[shard]
        load[idlest] += work[shard]
