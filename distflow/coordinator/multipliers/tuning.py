"""The parameters of the method of multipliers. None depends on the units of cost or flow."""

from dataclasses import dataclass

from distflow.jit.simd import LANES


@dataclass
class MultiplierTuning:
    # The penalty.

    first_penalty_scale: float = 0.05
    """A low penalty lets flow move far, and a high one removes overload."""
    penalty_scales: tuple[float, float] = (1e-4, 1e7)
    """The least and the most."""
    warm_penalty: float = 0.1
    """A warm start's penalty scale is at most this over its first residuals, so that its flow can still move far."""
    residual_ratio: float = 3.0
    """The penalty is steered towards this ratio of the primal residual to the dual residual."""
    crowded_residual_ratio: float = 1.5
    crowded_routed_share: float = 0.75
    crowded_price_multiple: float = 2.0
    """Where most edges end up full, a low penalty leaves the prices far behind. So a run steers to that ratio in a
    `max-flow` that may route that share of the value asked for, and in a rough `min-cost` in which Σ price·capacity is
    this many times the bound. Where far more is rejected, a high penalty only makes the prices noisy."""
    rough_excess_cost: float = 0.01
    """Above this excess cost a run is still finding its paths."""
    penalty_exponent: float = 0.3
    most_penalty_factor: float = 1.6
    """Each round multiplies the penalty by that power of how far the ratio is off, up to this factor either way."""
    steepness: tuple[float, float] = (2.0, 5.0)
    """The weights of a typical price and of the row's multiplier in its penalty. The second speeds high prices."""
    stuck_residual: float = 0.93
    worst_residual: float = 0.3
    """A row is stuck if an update leaves that fraction of its residual, and this is at least that of the largest."""
    stuck_growth: float = 1.5
    most_row_factor: float = 1e3
    """A stuck row's own penalty grows by that factor in each update, up to this. Faster growth makes networks swing."""

    # The work of a round.

    review_rounds: int = 8
    most_pass_multiplier: int = 32
    """Multipliers circle if the equilibration between two updates is too rough. So the passes double, up to this many
    times as many, if that many rounds fail to halve the error. They halve again if the error falls tenfold."""
    stall_rounds: int = 300
    """A run gives up after this many rounds, or as many as it has had, without a tenth more progress."""
    usual_updates: int = 3
    most_updates: int = 48
    """A round's work grows first to as many passes as it has updates, and then to more updates."""
    pricing_gap_for_passes: float = 0.8
    pricing_gap_for_updates: float = 0.45
    """The passes, and the updates, grow while the pricing gap is less than this fraction of the excess cost. While
    paths are missing, more work only refines prices that the next paths will upset."""
    most_work_factor: float = 1.4
    """How fast the work changes from round to round."""
    averaged_updates: int = 6
    """Flows and multipliers circle their optimum. A round of this many updates ends at their means."""
    finishing_updates: int = 9
    finishing_growth: float = 1.3
    """Once only overload is left, a round goes on for up to that many updates, each with this much more penalty."""
    full_pass_every: int = 3
    """With several shards, one pass in this many looks at the empty detours."""
    fewest_exchanges: int = 3
    """Between two updates, with several shards."""
    dense_pairs: int = 50
    most_dense_exchanges: int = 4
    """With that many pairs for each working row, one pass corrects nearly all that a second would, and is expensive."""

    # Paths and the working set.

    admit: float = 0.8
    retain: float = 2.0
    """The margins for new and for empty paths, in units of the dual residual: work per round against rounds."""
    max_flow_retain: float = 1.0
    """In `max-flow` rejected demand gives nearly every pair a choice, so each empty path costs more work."""
    most_admit: float = 0.025
    most_retain: float = 0.03
    most_retain_without_costs: float = 0.25
    """A wide margin for empty paths fills the store, but where lengths are prices alone they swing widely."""
    few_pairs: int = 2000
    most_thoroughness: float = 8.0
    """With fewer pairs, a round takes much the same time whatever it does. So it holds more paths, and makes more
    passes, by up to this factor."""
    nearly_full: float = 0.95
    extra_load: float = 0.15
    idle_rounds: int = 2
    """An edge joins the working set if it would be that full with that fraction of its most extra load, and stays for
    these rounds. A smaller set shortens detours and exchanges, but an edge outside it may be overloaded for a round."""

    # Batches.

    batch_milliseconds: float = 5.0
    batch_edges: int = 15_000
    most_batches: int = 128
    """A batch is the work that one thread takes at a time. It has a fixed cost in every round, so it should have at
    least that much work, and as much again for that many edges."""
    step_milliseconds: float = 5e-6
    label_milliseconds: float = 1.5e-6
    """The work of a round for each edge of a pair's path, and for each node in a source's search."""
    crowded_work: float = 6.0
    """On a crowded network pairs hold many paths, and a round is about this many times as much work."""

    # Teams.

    team_pairs_per_row: float = 2.0
    team_milliseconds: float = 20.0
    """The least that a team should have: pairs for each row, or teams cost rounds; and work in each round."""
    most_teams: int = 16
    """More would add to the work under Python's lock, and few machines would have threads for them."""

    # Turns.

    turns: tuple[int, int] = (6, 8)
    """The least and the most. Fewer save too few rounds to pay for the bound's own search, and more save no more."""
    turn_sources: float = LANES
    turn_pairs: int = 2000
    turn_pairs_per_edge: float = 0.5
    """The least that a batch should have to be a turn: each turn sets all lengths anew, and is a call to the shards."""
    crowded: float = 0.2
    """Turns are taken if this fraction of the first flow's load is over capacity. With less, few rounds suffice."""
    turn_passes: int = 2

    # The limits.

    margin_cost: float = 0.5
    most_margin: float = 0.02
    """To end within capacity, the method aims below it: at the cost of that fraction of the gap, by at most this."""
    room_share: float = 0.25
    """The margin is also at most this share of the room between a limit and its opposite, and so 0 for an equality."""
    margin_rounds: int = 12
    margin_decay: float = 0.7
    """No margin may fit. Once overload is all that is left, the margin gets that many rounds, and then shrinks."""
    min_cost_residual_ratios: tuple[float, float, float] = (12.0, 1.0, 40.0)
    """Min-cost keeps its penalty low until its excess cost is well inside the gap, and then raises it. If a flow fits
    before the gap has closed, the penalty falls again, as a high one makes noisy prices."""
    most_typical_cost: float = 10.0
    """The typical cost is at most this many times what flow pays per edge, even if many costs are prohibitive."""
    least_congestion: float = 0.25
    """Concurrent flow's limits stay above this fraction of the best congestion. Far lower limits overload every edge
    alike, so that the prices say little about which edges bind."""
    tie_weight: float = 0.1
    tie_steepness: float = 10.0
    """Without costs most paths tie at length 0. Small prices that rise with utilization break the ties towards empty
    edges. They weigh that fraction of the gap, which is all that they can take from the bound."""
    mean_price_gaps: float = 300.0
    """Where demand may be rejected, the mean of the prices and the best prices is tried within this many times the
    gap. Each set is spoilt by a few prices that are too low, and seldom by the same."""

    # Expansion.

    plan_updates: tuple[int, int] = (10, 40)
    plan_passes: tuple[int, int] = (2, 4)
    """The least and the most. Scenarios meet only in updates, so a round has many, with few passes between them."""
    plan_residual_ratio: float = 1.0
    typical_plan_price: float = 0.2
    """An edge's typical price is this fraction of its expansion cost, as a few scenarios usually bind on it."""
    least_plan_size: float = 0.1
    """An edge that can grow counts as at least this fraction of a typical load, though it may have no capacity yet."""
    plan_row_pace: float = 0.5
    """Stuck rows' penalties change at this fraction of their usual pace: scenarios need steady penalties to agree."""
    warm_plan_cost: float = 0.01
    """The first paths are the cheapest to build. After a warm start that cost counts for only this much."""
    growing_price: float = 2 / 3
    """After a concurrent flow, each edge with this share of the highest price starts at its whole expansion cost."""
    slight_excess: float = 0.02
    least_ratio_factor: float = 0.05
    """If that flow is less far over capacity, little has to move and the penalty must not sink far. So the residual
    ratio shrinks in proportion, down to this factor. With many pairs so does the first penalty, which would otherwise
    make prices that are noisy next to so small a plan."""
    proof_rounds: int = 15
    """Once one scenario is proved not to fit, the others get this many rounds to fit or to be proved so too."""
    clearing_rounds: int = 5
    clearing_fraction: float = 0.2
    """Once the gap has closed, the run clears dust out of the plan for that many rounds, or this fraction of all."""

    # Blocks that are min-cost flows, or the user's own.

    block_updates: int = 4
    block_passes: int = 2
    """Updates between two pricings, and passes over the blocks between two updates."""
    block_margin_cost: float = 0.3
    block_margin_decay: float = 0.5
    """As `margin_cost` and `margin_decay`, for one margin on all rows."""
    refute_every: int = 5
    """Rounds between tries at a proof of infeasibility, each of which costs a pricing."""

    # Packing, covering and mixed programs.

    program_updates: int = 20
    """In a round. More updates spread the cost of pricing, and fewer bring new columns in sooner."""
    round_entries: float = 1e8
    """A round has fewer updates if its passes would visit more entries than this, so that a stop is heeded soon."""
    program_step: float = 0.5
    """The fraction of the way to the price that a multiplier moves. Full steps swing when passes are few."""
    first_program_penalty: float = 0.3
    """Relative to the mean price. A low penalty finds the columns, and a high one meets the limits."""
    program_penalty_factor: float = 1.3
    """By how much a round changes the penalty. A greater factor adapts sooner, and swings."""
    program_residual_ratios: tuple[float, float] = (1 / 3, 3 / 4)
    """The range in which the penalty keeps the rows' priced residual, relative to the columns' excess cost."""
    program_review_rounds: int = 10
    most_program_passes: int = 256
    """The passes per update double, up to this many, if that many rounds fail to halve the gap."""
    most_program_exchanges: int = 32
    """Per update, between shards. Further passes are spent within the shards."""
    few_entries: int = 100_000
    """With no more entries in play, a pass takes about as long as an exchange, so the coordinator makes it alone."""


TUNING = MultiplierTuning()
