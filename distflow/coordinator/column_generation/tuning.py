"""The tuned constants of `column-generation`."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ColumnGenerationTuning:
    first_overload_cost: float = 10.0
    """Min-cost's penalty for overloading every edge by 100%, over the cost. Too little takes rounds to grow."""
    overload_cost_growth: float = 30.0
    """The factor on that penalty while overload stays and no column is new. More blunts the master's precision."""
    new_rows: int = 600
    """The master is dense in its rows, so it takes only the fullest edges: this many, plus half its present rows."""
    stall_rounds: int = 3
    """Rounds without a new column, a new row or a higher penalty, after which nothing more can change."""
    most_steps: int = 90
    """The most interior point steps for one master."""
    stall_steps: int = 6
    """Steps that may fail to lower a small error before the master's best point is taken."""
    warm_error: float = 1e-4
    least_warm_error: float = 1e-7
    """A `min-cost` master starts from the last flow and prices if their gap is below the first. It starts as far inside
    as for a gap of at least the second: from nearer the boundary, new columns make the steps short."""
    warm_accuracy: float = 1e-11
    """If that start does not lead to this error, the master is solved afresh."""
    to_boundary: float = 0.995
    """The fraction of the way to the boundary that a step goes. More is quicker, and less well centred."""

    arc_margin: float = 0.02
    """In a supply chain, an arc that is within this fraction of a path's length of paying becomes a column too."""
    interior_columns: int = 1000
    interior_share: float = 0.02
    """A master of that many arcs, of which this share is new, is solved sooner afresh than from its last basis."""
    first_arc_overload_cost: float = 1.0
    arc_overload_growth: float = 10.0
    most_arc_overload_cost: float = 1e15
    """There, overloading a row by 100% first costs that many times the objective. That cost grows by this factor in
    each round that has any overload, up to the last."""


TUNING = ColumnGenerationTuning()
