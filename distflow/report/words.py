"""The answer of any result, in a sentence. The kinds of result add their remarks to it."""

import math

from distflow.report.content import Headline, Tone
from distflow.report.names import quoted
from distflow.report.numerals import count, figure, percent
from distflow.report.view import View

TOPICS = {
    "min-cost": "Routing at least cost",
    "concurrent": "Does the demand fit?",
    "max-flow": "The most that can be carried",
    "fair": "Fair shares of the network",
    "min-cost-max-flow": "The most that can arrive, at least cost",
    "equilibrium": "Traffic assignment",
    "system-optimum": "Traffic at the least total time",
    "expansion": "Capacity plan",
    "packing": "Packing",
    "covering": "Covering",
    "mixed": "Packing and covering",
}
_STOPS = {"time-limit": "at the time limit", "interrupt": "by Ctrl-C", "stalled": "for lack of progress"}
_FULL = 1 + 1e-9


def topic(view: View) -> str:
    return "Blocks that share limits" if view.spec.has_blocks else TOPICS.get(view.problem, view.problem)


def headline(view: View) -> Headline:
    found = _outcome(view)
    if view.has("scenarios") and view.has("edges"):
        _name_the_worst(view, found)
    if view.has("allowed_paths"):
        found.sentence = f"On the allowed paths, {clause(found.sentence)}"
    if pairs := view.unreachable_pairs:
        found.remarks.append(f"No path joins {count(pairs, 'pair')}, left out of these figures.")
    return found


def clause(sentence: str) -> str:
    return sentence[0].lower() + sentence[1:]


def travel_time(view: View, total: float | None) -> tuple[float | None, str]:
    """A total time on roads and its unit: vehicle-hours, if the unit of time is known."""
    hours = view.units.hours
    return (total, "") if hours is None else (total and total * hours, "vehicle-hours")


def _name_the_worst(view: View, found: Headline) -> None:
    worst = quoted(view.naming.scenario(view.summary.get("worst_scenario")))
    unsolved = int(view.number("unsolved_scenarios") or 0)
    is_plan, lost = view.spec.adds_capacity, _lost(view)
    if unsolved:
        found.sentence = f"Stopped with {count(unsolved, 'scenario')} not solved. The worst so far is {worst}."
    elif lost:
        found.tone, found.badge = "bad", "Demand is cut off"
        found.remarks.insert(0, found.sentence if is_plan else f"In that scenario, {clause(found.sentence)}")
        subject = f"No plan survives {worst}, which" if is_plan else f"The worst scenario, {worst},"
        found.sentence = f"{subject} cuts off {lost}."
    elif view.has_scenarios and not is_plan:
        found.sentence = f"In the worst scenario, {worst}, {clause(found.sentence)}"


def _lost(view: View) -> str | None:
    """What the worst failure cuts off, if that counts as lost."""
    most = view.table("scenarios").numbers("cut_off", 0.0).max(initial=0.0)
    if not (most and view.counts_cut_off and view.has_scenarios):
        return None
    return f"{figure(most, 4, view.units.flow)} of the demand" if math.isfinite(most) else "demand that has no cap"


def _fits(view: View, how: str, badge: str = "Fits", tone: Tone = "good") -> Headline:
    """The sentence must not cover what a failure leaves without a path."""
    losses = ("cut_off", "at_failed_nodes") if view.has("scenarios") else ()
    if any(view.table("scenarios").numbers(column, 0.0).any() for column in losses):
        return Headline("caution", f"{badge}, with demand left out", f"All demand that has a path fits{how}.")
    return Headline(tone, badge, f"All demand fits{how}.")


def _outcome(view: View) -> Headline:
    objective, overload = view.number("objective"), view.number("max_overload") or 0.0
    value = figure(objective, 6, view.objective_unit)
    if view.status == "unbounded":
        way = "rise" if view.spec.maximizes else "fall"
        return Headline("bad", "Unbounded", f"The {view.spec.objective} can {way} without limit.")
    if view.status_of_rest == "infeasible":
        return Headline("bad", "No solution" if view.spec.is_program else "Does not fit", _infeasible(view))
    if view.status == "stopped":
        stopped = f"Stopped {_STOPS.get(str(view.summary.get('stop_reason')), 'early')}"
        so_far = ", before any solution was found" if objective is None else f": the {view.spec.objective} so far is "
        found = Headline("caution", "Not finished", f"{stopped}{so_far}{value * (objective is not None)}.")
    elif view.number("settings", "budget") is not None and view.status_of_rest == "feasible":
        budget = figure(view.number("settings", "budget"), 6, view.objective_unit)
        found = _fits(view, f" at a cost of {value}, within the budget of {budget}", "Within budget")
    else:
        found = _achieved(view, objective or 0.0, value)
    if 1 + overload > _FULL and objective is not None and view.spec.limits in ("fixed", "bought"):
        found.tone = "caution"
        miss = "past the limit of a row" if view.spec.has_blocks else "over capacity"
        found.remarks.append(f"This solution is up to {percent(overload, 2)} {miss}.")
    return found


def _achieved(view: View, objective: float, value: str) -> Headline:
    routed = figure(view.number("routed"), 6, view.units.flow)
    if view.spec.has_delays:
        total, unit = travel_time(view, view.number("total_time"))
        state = "The total time is least" if view.spec.is_tolled else "Traffic is in equilibrium"
        sentence = f"{state}: all trips together take {figure(total, 4 if unit else 6, unit or 'units of time')}."
        return Headline("plain", "System optimum" if view.spec.is_tolled else "Equilibrium", sentence)
    if view.problem == "concurrent":
        return _congested(view, objective)
    if view.is_plan:
        where = f" in all {len(view.table('scenarios')):,} scenarios" * view.has_scenarios
        if not view.added.any():
            return _fits(view, f"{where}, with nothing added")
        return _fits(view, f"{where}, with added capacity that costs {value}", "Needs capacity", "plain")
    if view.spec.has_blocks:
        best = "highest" if view.spec.maximizes else "lowest"
        return Headline("plain", "Solved", f"The {best} objective that meets every row is {value}.")
    if view.problem == "min-cost":
        return _fits(view, f", at a cost of {value}")
    if view.problem == "mixed":
        sentence = f"Every need is met, with no row above {percent(objective, 4)} of its limit."
        if objective > _FULL:
            sentence = f"Meeting every need takes a row to {percent(objective, 4)} of its limit."
        return Headline("bad", "Does not fit", sentence) if objective > _FULL else Headline("good", "Fits", sentence)
    is_plain = view.number("routed") is None or figure(view.number("routed")) == figure(objective)
    carried = figure(objective, 6, view.units.flow) if is_plain else f"{routed}, for a value of {value}"
    sentences = {
        "max-flow": f"The network carries {carried}.",
        "fair": f"Shared fairly, the network carries {routed}, at a mean rate of {value}.",
        "min-cost-max-flow": f"The most that can arrive is {routed}, at a cost of {value}.",
        "packing": f"The packing has a value of {value}.",
        "covering": f"Every row is covered, at a cost of {value}.",
    }
    return Headline("plain", "Solved", sentences.get(view.problem, f"The {view.spec.objective} is {value}."))


def _congested(view: View, congestion: float) -> Headline:
    edge = "edge or node" if view.number("limited_nodes") else "edge"
    if congestion <= _FULL:
        return _fits(view, f", with no {edge} above {percent(congestion)} of its capacity")
    digits = 3 if congestion > 1.01 else 7
    load = percent(congestion, digits)
    if (view.number("lower_bound") or 0.0) <= _FULL:
        return Headline("caution", "At the limit", f"The demand may just fit: this routing loads an {edge} to {load}.")
    sentence = f"Only {percent(1 / congestion, digits)} of each demand fits."
    return Headline("bad", "Does not fit", sentence, [f"Routing all of the demand loads an {edge} to {load}."])


def _infeasible(view: View) -> str:
    fraction, budget = view.number("feasible_share"), view.number("settings", "budget")
    if view.spec.is_program:
        return "No solution meets every row."
    if view.summary.get("blocking"):
        is_chain = view.has("limits") or view.table("edges").numbers("lower", 0.0).any()
        return f"No plan carries the demand: {'a limit' if is_chain else 'capacity'} that cannot grow is in the way."
    if view.summary.get("unreachable"):
        return "The demand cannot be routed: no path joins some of its pairs."
    if fraction is not None and fraction < 1:
        return f"The demand does not fit: {percent(fraction, 3 if fraction < 0.99 else 6)} of each demand would."
    if view.number("limit_price"):
        return "The demand fits the network, but not within the limit."
    if budget is not None:
        return f"No flow fits the capacities within the budget of {figure(budget, 6, view.objective_unit)}."
    return "The demand does not fit the network."
