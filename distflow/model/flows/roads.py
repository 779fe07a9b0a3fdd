"""Congested roads: time = free_flow·(1 + b·(load/capacity)^power) + fixed_cost, and the vehicles that use them."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from distflow.model.arrays import Flags, Floats, Ints
from distflow.model.flows.network import Demands
from distflow.model.model import Model

DEFAULTS = {"b": 0.15, "power": 4.0, "fixed_cost": 0.0}
CLASS_HEADERS = "vehicleclass class userclass vehicletype agenttype mode"
"""What the column of the demands that names each one's class may be called."""
FACTOR = b"distflow.factor"
"""In the metadata of the column `toll` or `length`: the factor that the file states for it."""


class VehicleClass(NamedTuple):
    name: str
    car_equivalents: float
    """The load that one vehicle puts on an edge."""
    fixed_cost: Floats
    """What the class pays on each edge, besides that edge's time."""
    closed: Flags
    """The edges that are closed to this class alone."""
    rows: Ints
    """Its demands."""

    @property
    def flow_column(self) -> str:
        return f"flow_{self.name}"


@dataclass(frozen=True)
class Roads:
    """In the order of the `edges` table, and finite but for `capacity`."""

    free_flow: Floats
    b: Floats
    power: Floats
    capacity: Floats
    fixed_cost: Floats
    classes: tuple[VehicleClass, ...]
    """Empty if all demands are cars."""
    remarks: tuple[str, ...]
    """What the input was taken to mean."""
    columns: tuple[str, ...]
    """Those of the edges that were read for this."""


def seen_by(model: Model, closed: Flags, demands: Demands) -> Model:
    """The network without the edges that are closed to a class, and with these demands. It has no tables."""
    seen = Model({}, model.origin)
    seen.network = replace(model.network, capacity=np.where(closed, 0.0, model.network.capacity))
    seen.demands = demands
    return seen
