"""What one sizing proves about every other choice of sites.

The duals give each node a price at each step. No battery can earn more at those prices than
`earnings_bound`, which is linear in its size. That gives inequalities over all candidates.
The bound holds for any value of stored energy, so several are tried, and the tightest is kept.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pp_storage_planning.arrays import Bools, Complexes, Floats, Ints, consecutive_runs
from pp_storage_planning.formulations.battery_earnings import earnings_bound
from pp_storage_planning.formulations.storage import Intervals, wear_cost_per_mw
from pp_storage_planning.formulations.stored_value import best_stored_value
from pp_storage_planning.grid.power_flow.gradients import Gradient, along
from pp_storage_planning.grid.power_flow.limits import is_violation
from pp_storage_planning.methods.least_cost.sizing import Sizing, SizingModel
from pp_storage_planning.methods.site_rules import TYPICAL_HOURS, SiteRules
from pp_storage_planning.operation.linearisation import marginal_prices
from pp_storage_planning.operation.problem import BindingLimits
from pp_storage_planning.scenarios.critical_steps import widened

VALUE_SHARES = (0.0, 0.5, 0.75, 0.9, 1.0)  # of the highest price, tried as the value of energy
# The first cuts are linearised far from the limits, so they ask for less than they seem to need.
FIRST_CUT_NEED_SHARE = 0.85
# For each first cut on an event: the share of the event's highest need from which a step counts,
# and the share of the highest price at which stored energy is valued.
FIRST_EVENT_CUTS = ((0.5, 0.6), (0.5, 1), (0, 1))

MAX_EVENTS_PER_ZONE = 2  # each cut makes the master problem slower

# What the batteries that gave a cut achieve by it, over its need. A tight cut has a ratio of 1.
LOOSE_RATIO = 1.002  # above this, a better value of stored energy is looked for
USELESS_RATIO = 1.2  # above this, the cut is dropped

NEGLIGIBLE_NEED_SHARE = 1e-6  # of a typical rating
MIN_SINGULAR_VALUE_SHARE = 1e-3  # sites whose prices differ less count as one in a fit

EarningsBound = tuple[Floats, Floats]  # per MVA and per MWh, each by candidate


@dataclass(frozen=True)
class Cut:
    """An inequality that the sizes of every plan satisfy.

        per_mva · sn_mva + per_mwh · max_e_mwh >= need                     (feasibility cut)
        per_mva · sn_mva + per_mwh · max_e_mwh >= need − operating cost    (optimality cut)

    Attributes:
        need: What the limits and the energy bill cost without batteries, at the cut's prices.
        per_mva: By candidate: the most that a MVA of rating earns at those prices.
        per_mwh: By candidate: the most that a MWh of capacity earns.
        is_feasibility_cut: Which of the two forms it has.
    """

    need: float
    per_mva: Floats
    per_mwh: Floats
    is_feasibility_cut: bool


def extreme_sizes(rules: SiteRules) -> Floats:
    """(MVA, MWh) by duration: a battery of 1 MVA with the shortest and with the longest one."""
    return np.array([[1, 1], rules.durations])


def first_cuts(model: SizingModel) -> list[Cut]:
    """Cuts from the base case, before any sizing."""
    timeline = model.timeline
    point = model.base_point
    limits = timeline.grid.limits
    counted_steps = np.flatnonzero(timeline.intervals.weight > 0)
    cuts = []

    # Losses lie above their tangent, and above zero. Each gives a cut on the energy bill.
    tangent_prices = marginal_prices(timeline, point)[counted_steps]
    lossless_prices = np.broadcast_to(timeline.energy_cost[:, None] + 0j, point.demand_mva.shape)
    losses_mw = timeline.grids.losses_mw(point.demand_mva, point.voltage_pu)
    loss_cost = float(timeline.loss_cost @ losses_mw)
    for prices, saved_cost in ((tangent_prices, 0), (lossless_prices[counted_steps], loss_cost)):
        per_mva, per_mwh = earnings_bound(
            model.study.options.battery,
            intervals_of(model, counted_steps),
            prices[:, model.nodes],
            _mean_price_per_mwh(model, counted_steps),
        )
        need = _least_control_cost(model, counted_steps, prices, with_own_cost=True) - saved_cost
        cuts.append(Cut(need, per_mva, per_mwh, is_feasibility_cut=False))
    if model.allows_unresolved:
        return cuts

    # Each of the worst limits gives a cut for its worst step, and some for its worst event.
    excess_by_period = np.maximum.reduceat(point.excess, timeline.intervals.first_of_period)
    for limit in np.flatnonzero(limits.peaks(excess_by_period, 1).any(axis=0)):
        excess = point.excess[:, limit]  # by step
        excess = np.where(is_violation(excess), excess, 0)
        event_steps = max(_events(model, excess > 0), key=lambda steps: excess[steps].sum())
        watched = np.zeros(point.excess.shape, bool)
        watched[event_steps, limit] = excess[event_steps] > 0
        watched[excess.argmax(), limit] = True
        rows = model.base_rows(watched)
        if not len(rows):
            continue
        need_mw = FIRST_CUT_NEED_SHARE * rows.need_mw
        binding = BindingLimits(
            np.arange(len(rows)), rows.step, rows.limit, np.ones(len(rows)), need_mw, rows.gradient
        )
        cuts += _feasibility_cut(model, binding, need_mw == need_mw.max(), value_shares=(0,))

        is_in_event = np.isin(rows.step, event_steps)
        if not is_in_event.any():
            continue
        for need_share, value_share in FIRST_EVENT_CUTS:
            is_summed = is_in_event & (need_mw >= need_share * need_mw[is_in_event].max())
            cuts += _feasibility_cut(model, binding, is_summed, value_shares=(value_share,))
    return cuts


def cuts_from(model: SizingModel, sizing: Sizing) -> list[Cut]:
    """The cuts that the dual values of one sizing give."""
    dispatch = sizing.result.dispatch
    binding = dispatch.binding
    intervals = model.timeline.intervals
    has_slack = dispatch.limit_slack_mw.any()
    cuts = []
    if model.allows_unresolved or not has_slack:
        cuts.append(optimality_cut(model, sizing))
    if model.allows_unresolved or not len(binding.step):
        return cuts

    row_period = intervals.period[binding.step]
    for period in np.unique(row_period):
        is_critical_period = intervals.weight[intervals.first_of_period[period]] == 0
        if is_critical_period or has_slack:
            period_steps = np.flatnonzero(intervals.period == period)
            is_in_period = row_period == period
            cuts += _feasibility_cut(model, binding, is_in_period, sizing, steps=period_steps)
    for is_in_event in _main_events_by_zone(model, sizing):
        if (is_in_event != (row_period == row_period[is_in_event][0])).any():
            cuts += _feasibility_cut(model, binding, is_in_event, sizing)
    return cuts


def _main_events_by_zone(model: SizingModel, sizing: Sizing) -> Iterator[Bools]:
    """By binding limit: whether it belongs to one of the most expensive events of a zone.

    Limits that the same battery serves best form a zone. A cut for each keeps one zone from paying
    for another.
    """
    binding = sizing.result.dispatch.binding
    zone_of_row = np.zeros(len(binding.step), int)
    if len(sizing.sites):
        zone_of_row = np.abs(binding.gradient[:, model.nodes[sizing.sites]]).argmax(axis=1)
    row_cost = binding.price_per_mw * binding.need_mw
    for zone in np.unique(zone_of_row):
        is_in_zone = zone_of_row == zone
        binds_at_step = np.isin(np.arange(len(model.timeline)), binding.step[is_in_zone])
        events = [
            is_in_zone & np.isin(binding.step, steps) for steps in _events(model, binds_at_step)
        ]
        events.sort(key=lambda is_in_event: -row_cost[is_in_event].sum())
        yield from events[:MAX_EVENTS_PER_ZONE]


def _events(model: SizingModel, is_marked: Bools) -> Iterator[Ints]:
    """Runs of marked steps within a period, widened by an hour so that short gaps are bridged."""
    period = model.timeline.intervals.period
    steps_per_hour = model.study.main_case.horizon.steps_in(1)
    for run in consecutive_runs(widened(is_marked, steps_per_hour)):
        period_starts = np.flatnonzero(np.diff(period[run])) + 1
        for steps in np.split(run, period_starts):
            if is_marked[steps].any():
                yield steps


def optimality_cut(model: SizingModel, sizing: Sizing) -> Cut:
    """A lower bound on the operating cost of any plan, at the nodal prices of one sizing."""
    battery = model.study.options.battery
    dispatch = sizing.result.dispatch
    binding = dispatch.binding
    has_sites = len(sizing.sites) > 0
    steps = np.flatnonzero((model.timeline.intervals.weight > 0) | model.allows_unresolved)
    intervals = intervals_of(model, steps, sizing)
    nodal_prices = dispatch.nodal_prices[steps]
    prices = nodal_prices[:, model.nodes]  # step by candidate

    change_mva = model.controls.demand_change_mva(dispatch.control_values)
    change_mva[:, model.nodes[sizing.sites]] += dispatch.power_mva
    bill_at_rest = sizing.result.energy_cost - along(dispatch.energy_prices, change_mva).sum()
    is_included = np.isin(binding.step, steps)
    limit_cost = binding.price_per_mw[is_included] @ binding.need_mw[is_included]
    control_cost = _least_control_cost(model, steps, nodal_prices, with_own_cost=True)
    need = bill_at_rest + (limit_cost + control_cost)

    cycle_value = np.full(len(model.nodes), dispatch.cycle_value.mean() if has_sites else 0)
    cycle_value[sizing.sites] = dispatch.cycle_value
    cycle_value = np.maximum(cycle_value, 0)

    # One value of stored energy follows the sizing's own duals.
    mean_price = _mean_price_per_mwh(model, steps)
    above_mean_per_mw = prices.real - mean_price * intervals.hours[:, None]
    fitted_value = mean_price + _fitted_stored_value(
        model, sizing, steps, above_mean_per_mw, mean_price[:, :1]
    )
    # The other is the best for a battery of the sizing's duration.
    known_value = dispatch.stored_value_per_mwh[steps] if has_sites else mean_price
    start_value = known_value[intervals.first_of_period].mean(axis=1)  # by period
    boundary_value = np.clip(start_value, *intervals.end_energy_prices.T)
    if sizing.sn_mva.any():
        duration_hours = sizing.total_mwh / sizing.total_mva
    else:
        duration_hours = model.rules.durations.shortest
    best_value = best_stored_value(battery, intervals, prices, duration_hours, boundary_value)
    bounds = np.array(  # value by (per MVA, per MWh) by candidate
        [
            earnings_bound(battery, intervals, prices, value, cycle_value)
            for value in (fitted_value, best_value)
        ]
    )

    # The master may choose any duration, so take the bound that leaves it least to gain from one.
    sizes = extreme_sizes(model.rules)
    earnings = np.einsum("vsc,sd->vcd", bounds, sizes)  # value by candidate by duration
    return_on_cost = earnings / (model.rules.costs.per_size @ sizes)
    chosen = return_on_cost.max(axis=2).argmin(axis=0)
    chosen[sizing.sites] = 0  # the sizing's own sites keep their duals
    per_mva, per_mwh = bounds[chosen, :, np.arange(len(chosen))].T
    per_mva = per_mva + _gain_from_losses(model, sizing, steps, prices)
    return Cut(float(need), per_mva, per_mwh, is_feasibility_cut=False)


def _gain_from_losses(model: SizingModel, sizing: Sizing, steps: Ints, prices: Complexes) -> Floats:
    """By candidate: what a MVA may gain beyond the linear model. `prices` is step by candidate.

    Moving a battery away adds losses with the square of its power. They usually cost, so leaving
    them out is safe. But where more demand helps a limit, they help too. This allows for moving any
    one battery there with its dispatch, at the lower of the prices at the two ends of its way.
    """
    gain_per_mva = np.zeros(len(model.nodes))
    for position in np.flatnonzero(sizing.sn_mva > 0):
        site = sizing.sites[position]
        sn_mva = sizing.sn_mva[position]
        used_share = np.abs(sizing.result.dispatch.power_mva[steps, position]) / sn_mva
        moved_mva = np.minimum(sn_mva, model.rules.usable_mva)  # by candidate
        (impedance_pu,) = model.impedance_from(np.array([site]))
        losses_per_mva = np.outer(used_share**2, impedance_pu * moved_mva)
        gain_at_candidate = -along(prices, losses_per_mva)
        gain_at_site = -along(prices[:, [site]], losses_per_mva)
        gain = np.maximum(np.minimum(gain_at_candidate, gain_at_site), 0).sum(axis=0)
        gain_per_mva = np.maximum(gain_per_mva, gain)
    gain_per_mva[sizing.sites] = 0
    return gain_per_mva


def _feasibility_cut(
    model: SizingModel,
    binding: BindingLimits,
    is_summed: Bools,
    sizing: Sizing | None = None,
    *,
    steps: Ints | None = None,
    value_shares: tuple[float, ...] = VALUE_SHARES,
) -> list[Cut]:
    """The sum of some limits at their prices, which any plan must hold. Empty if it says little.

    Args:
        model: The sizing model.
        binding: Limits with their prices.
        is_summed: By row of `binding`: whether it is part of the sum.
        sizing: The one that gave these prices, if any.
        steps: The consecutive steps that the cut covers; by default those that the rows span.
        value_shares: The shares of the highest price to try as the value of stored energy.
    """
    battery = model.study.options.battery
    row_steps = binding.step[is_summed]
    row_prices = binding.price_per_mw[is_summed]
    if steps is None:
        steps = np.arange(row_steps.min(), row_steps.max() + 1)
    nodal_prices = np.zeros((len(steps), binding.gradient.shape[1]), complex)
    np.add.at(nodal_prices, row_steps - steps[0], row_prices[:, None] * binding.gradient[is_summed])
    control_cost = _least_control_cost(model, steps, nodal_prices, with_own_cost=False)
    need = float(row_prices @ binding.need_mw[is_summed] + control_cost)
    if need <= NEGLIGIBLE_NEED_SHARE * row_prices.sum() * model.rules.unit_mw:
        return []

    intervals = intervals_of(model, steps, sizing, with_costs=False)
    prices = nodal_prices[:, model.nodes]  # step by candidate
    prices_per_mwh = prices.real / intervals.hours[:, None]
    peak_step = np.abs(prices_per_mwh).argmax(axis=0)
    peak_price = np.take_along_axis(prices_per_mwh, peak_step[None], axis=0)
    peak_value = np.where(
        peak_price > 0,
        peak_price * battery.discharge_efficiency,
        peak_price / battery.charge_efficiency,
    )
    values = [np.broadcast_to(share * peak_value, prices.shape) for share in value_shares]

    # The cut is made tightest for a battery with this ratio of energy to power.
    if sizing is None or not sizing.sn_mva.any():
        typical_mva = 1.0
        typical_mwh = float(TYPICAL_HOURS)
    else:
        no_offset = np.zeros((len(steps), 1))
        values.append(_fitted_stored_value(model, sizing, steps, prices.real, no_offset))
        site_weights = np.abs(prices[:, sizing.sites]).sum(axis=0)
        typical_mva = sizing.sn_mva @ site_weights
        typical_mwh = sizing.max_e_mwh @ site_weights
    bounds = [earnings_bound(battery, intervals, prices, value) for value in values]
    bound = _tightest(bounds, typical_mva, typical_mwh)

    if sizing is not None and _earned_by(sizing, bound) > LOOSE_RATIO * need:
        # Where a battery was held to one direction, its own duals are not the best for a bound.
        duration_hours = typical_mwh / (typical_mva or 1)
        boundary_value = np.zeros(len(intervals.first_of_period))
        best_value = best_stored_value(battery, intervals, prices, duration_hours, boundary_value)
        bounds = [bound, earnings_bound(battery, intervals, prices, best_value)]
        bound = _tightest(bounds, typical_mva, typical_mwh)
        if _earned_by(sizing, bound) > USELESS_RATIO * need:
            return []
    per_mva, per_mwh = bound
    if sizing is not None:
        per_mva = per_mva + _gain_from_losses(model, sizing, steps, prices)
    return [Cut(need, per_mva, per_mwh, is_feasibility_cut=True)]


def _earned_by(sizing: Sizing, bound: EarningsBound) -> float:
    """The most that the batteries of a sizing earn, going by this bound."""
    per_mva, per_mwh = bound
    return float(per_mva[sizing.sites] @ sizing.sn_mva + per_mwh[sizing.sites] @ sizing.max_e_mwh)


def _fitted_stored_value(
    model: SizingModel, sizing: Sizing, steps: Ints, prices_per_mw: Floats, offset_per_mwh: Floats
) -> Floats:
    """Step by candidate: a value per MWh of stored energy, from those at the sizing's sites.

    In each period, a candidate's prices are fitted as a mix of the prices at those sites, and its
    value is the same mix of their values. `prices_per_mw` is step by candidate. Both it and the
    result are counted from `offset_per_mwh`, which is step by one.
    """
    dispatch = sizing.result.dispatch
    intervals = model.timeline.intervals
    offset_per_mw = offset_per_mwh * intervals.hours[steps, None]
    site_prices = dispatch.nodal_prices[steps][:, model.nodes[sizing.sites]].real - offset_per_mw
    site_values = dispatch.stored_value_per_mwh[steps] - offset_per_mwh

    values = np.zeros(prices_per_mw.shape)
    if len(sizing.sites):
        for period in np.unique(intervals.period[steps]):
            in_period = intervals.period[steps] == period
            mix, *_ = np.linalg.lstsq(  # site by candidate
                site_prices[in_period], prices_per_mw[in_period], rcond=MIN_SINGULAR_VALUE_SHARE
            )
            values[in_period] = site_values[in_period] @ mix
    has_same_prices = np.isclose(prices_per_mw[:, sizing.sites], site_prices).all(axis=0)  # by site
    values[:, sizing.sites[has_same_prices]] = site_values[:, has_same_prices]
    return values


def _tightest(bounds: list[EarningsBound], sn_mva: float, max_e_mwh: float) -> EarningsBound:
    """For each candidate, the bound that is lowest for a battery of this size."""
    stacked = np.array(bounds)  # bound by (per MVA, per MWh) by candidate
    lowest = np.einsum("bsc,s->bc", stacked, np.array([sn_mva, max_e_mwh])).argmin(axis=0)
    per_mva, per_mwh = stacked[lowest, :, np.arange(len(lowest))].T
    return per_mva, per_mwh


def _mean_price_per_mwh(model: SizingModel, steps: Ints) -> Floats:
    """Step by candidate: the mean price of the step's period, times the period's weight."""
    intervals = model.timeline.intervals
    period_cost_per_mw = np.add.reduceat(model.timeline.energy_cost, intervals.first_of_period)
    period_hours = np.add.reduceat(intervals.hours, intervals.first_of_period)
    mean_price = period_cost_per_mw / period_hours
    by_step = mean_price[intervals.period[steps], None]
    return np.broadcast_to(by_step, (len(steps), len(model.nodes)))


def intervals_of(
    model: SizingModel, steps: Ints, sizing: Sizing | None = None, *, with_costs: bool = True
) -> Intervals:
    """The intervals of these steps of the timeline, with the directions that `sizing` assumed.

    Unless `with_costs`, wear is free, and so is the energy at the ends, except for whole cyclic
    periods.
    """
    intervals = model.timeline.intervals
    periods, period_of_step = np.unique(intervals.period[steps], return_inverse=True)
    end_energy_prices = intervals.end_energy_prices[periods]
    wear_per_mw = wear_cost_per_mw(model.study.options.battery, intervals)[steps]
    if not with_costs:
        are_cyclic = np.isinf(end_energy_prices).all()
        are_whole = len(steps) == np.isin(intervals.period, periods).sum()
        if not (are_cyclic and are_whole):
            end_energy_prices = np.zeros_like(end_energy_prices)
    return Intervals(
        hours=intervals.hours[steps],
        weight=intervals.weight[steps],
        period=period_of_step,
        end_energy_prices=end_energy_prices,
        discharge_cost_per_mw=wear_per_mw if with_costs else 0.0,
        assumed_direction=0
        if sizing is None
        else model.directions_like(sizing).without_waste[steps],
    )


def _least_control_cost(
    model: SizingModel, steps: Ints, nodal_prices: Complexes, *, with_own_cost: bool
) -> float:
    """The most that the controls could save at these prices, as a cost of zero or less.

    `nodal_prices` is step by node. `with_own_cost` also counts what the controls themselves cost.
    """
    controls = model.controls
    cost_per_unit = controls.sensitivities(Gradient(steps, nodal_prices))  # control by step by node
    if with_own_cost:
        cost_per_unit = cost_per_unit + controls.cost_per_unit[:, steps, None]
    return float((np.minimum(cost_per_unit, 0) * controls.upper[:, steps]).sum())
