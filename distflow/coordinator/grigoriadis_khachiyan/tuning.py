"""The tuned constants of `potential` and `gk-budget`. α is the sharpness of the potential."""

from dataclasses import dataclass, field

from distflow.blocks.sources.origin_shard import ShiftTuning


@dataclass(frozen=True)
class PotentialTuning:
    first_sharpness: float = 16.0
    """α at the start. Lower lets flow move further, and proves less."""
    sharpness_growth: float = 1.5
    """The factor on α when it grows. More saves rounds on easy instances, and slows hard ones."""
    sharpen_below: float = 0.3
    """α grows while the pricing gap is under this fraction of the smoothing gap. More shortens the steps sooner."""
    double_below: float = 0.7
    """α doubles while the pricing gap is under this fraction of the gap asked for, as only smoothing is then left."""
    ema_weight: float = 0.75
    """The most weight of earlier rounds in the mean price. More cancels noise, but lags while prices move fast."""
    ema_rounds: int = 20
    """The round at which that weight has grown from 0 to a half."""
    most_centre_rise: float = 2.0
    """How far a round may raise the logarithm of a row's weight. Early overloads say little about the final price."""
    warm_floor: float = 0.02
    """In a warm start, the weight of an unpriced row next to 1 for the most expensive. Less trusts the start more."""
    warm_sharpening: float = 4.0
    """α starts this many times higher if another scenario's flow is in place. More stiffens flow that must move."""
    warm_rounds_per_pass: int = 1
    """Such a start may spread a pass over this many rounds, since a part of the sources can mend a few bottlenecks."""
    exchanges: int = 4
    """Exchanges in a pass over the blocks. Each costs a message, and spares shards acting on stale prices."""
    cut_fraction: float = 0.5
    """In `concurrent` on pairs, the edges priced above this fraction of the highest price are tried as a cut."""
    bisection_width: float = 0.6
    """A bisection on the budget ends at this fraction of the bracket. At 1/2, a budget near the optimum drags on."""
    extra_climb_rounds: int = 2
    """Rounds that a climb goes on after its budget is refuted. They raise the bound further, which saves budgets."""
    block_accuracy: float = 0.1
    """The paper's ε′ for a budgeted block, over the gap. A tenth of it costs seven more steps of bisection."""
    shifts: ShiftTuning = field(default_factory=ShiftTuning)


TUNING = PotentialTuning()

CONCURRENT_PAIRS = PotentialTuning(first_sharpness=8.0, sharpen_below=1.0, warm_sharpening=16.0, warm_rounds_per_pass=4)
"""With many shards, short shifts keep the pricing gap from falling far under the smoothing gap, so α grows sooner."""

MAX_FLOW_PAIRS = PotentialTuning(first_sharpness=3.0, sharpen_below=0.07, double_below=0.25, warm_sharpening=20.0)
"""Many edges end up full, and a large α then shortens every shift, so α stays low until the bound is good.
The bound hardly improves after that."""
