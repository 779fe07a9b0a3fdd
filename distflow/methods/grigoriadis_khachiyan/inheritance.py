"""How a run of `potential` on pairs starts from one that has ended in this process, when other edges are closed."""

from typing import NamedTuple

from distflow.blocks.pairs.origin_shard import OriginShard
from distflow.blocks.paths.path_store import Paths
from distflow.methods.grigoriadis_khachiyan.potential import FIRST_SHARPNESS, MinMax, MostValue
from distflow.model.arrays import Flags, Floats

SHARPENING, COSTLY_SHARPENING = 8.0, 4.0
"""Most of the flow is in place, so α starts this many times higher, in `MinMax` and in `MostValue`. More stiffens the
flow that has to move far."""


class PotentialInheritance(NamedTuple):
    paths: list[Paths]
    """Each shard's."""
    price: Floats
    proof: Floats


def bequeath(method: MinMax | MostValue) -> PotentialInheritance:
    rows = method.rows
    return PotentialInheritance(rows.pool.apply(OriginShard.whole_flow), method.price(), rows.price)


def inherit(method: MinMax | MostValue, inheritance: PotentialInheritance, is_open: Flags) -> None:
    """In the place of `resume`, and for `MinMax` of `begin` too."""
    rows = method.rows
    price, even = inheritance.price * rows.live, rows.live / rows.size / max(int(rows.live.sum()), 1)
    rows.pool.inspect(OriginShard.inherit, [(paths, is_open, price + even) for paths in inheritance.paths])
    rows.move(OriginShard.usage)
    if isinstance(method, MinMax):
        method.restart()
    rows.try_price(inheritance.proof * rows.live)
    method.resume(price if price.any() else None)
    method.sharpness = FIRST_SHARPNESS * (COSTLY_SHARPENING if rows.costly else SHARPENING)
