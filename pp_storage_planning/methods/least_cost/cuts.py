"""What one sizing proves about every other choice of sites.

The duals give each node a price at each step. No battery can earn more at those prices than
`storage.earnings_bound`, which is linear in its size. That gives inequalities over all candidates.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pp_storage_planning.arrays import Complexes, Floats, Ints, consecutive_runs
from pp_storage_planning.formulations.storage import Intervals, earnings_bound
from pp_storage_planning.formulations.stored_value import best_stored_value
from pp_storage_planning.grid.power_flow.gradients import Gradient, along
from pp_storage_planning.methods.least_cost.sizing import Sizing, SizingModel
from pp_storage_planning.operation.linearisation import marginal_prices
from pp_storage_planning.operation.problem import Binding
from pp_storage_planning.scenarios.critical_steps import widened

ENERGY_SHARES = (
    0.0,
    0.5,
    0.75,
    0.9,
    1.0,
)  # of the highest price, tried as the value of stored energy
# The first cuts are linearised far from the limits, so they ask for less than they seem to need.
FIRST_CUT_DISCOUNT = 0.85
LOOSE, USELESS = 1.002, 1.2  # what the batteries that gave a cut achieve by it, over its need


@dataclass(frozen=True)
class Cut:
    """per_mva · rating + per_mwh · capacity >= need, less the operating cost unless the cut is `hard`."""

    need: float
    per_mva: Floats
    per_mwh: Floats
    hard: bool


def first_cuts(model: SizingModel) -> list[Cut]:
    """Cuts from the grid as it is, before any sizing."""
    timeline, point, limits = model.timeline, model.base_point, model.study.main_case.grid.limits
    counted, cuts = np.flatnonzero(timeline.intervals.weight > 0), []
    # Losses lie above their tangent, and above zero.
    lossless = np.broadcast_to(timeline.energy_cost[:, None] + 0j, point.demand_mva.shape)
    all_losses = float(
        timeline.loss_cost @ timeline.grids.losses_mw(point.demand_mva, point.voltage_pu)
    )
    for prices, saved in (
        (marginal_prices(timeline, point)[counted], 0),
        (lossless[counted], all_losses),
    ):
        earned = earnings_bound(
            model.study.options.battery,
            _part(model, counted),
            prices[:, model.nodes],
            _flat(model, counted),
        )
        cuts.append(
            Cut(_relief_gain(model, counted, prices, priced=True) - saved, *earned, hard=False)
        )
    if model.unresolved:
        return cuts
    peaks = limits.peaks(
        np.maximum.reduceat(point.excess, timeline.intervals.first_of_period), 1
    ).any(axis=0)
    for limit in np.flatnonzero(peaks):
        excess = np.where(point.excess[:, limit] > 1, point.excess[:, limit], 0)
        steps = max(_events(model, excess > 0), key=lambda event: excess[event].sum())
        watched = np.zeros(point.excess.shape, bool)
        watched[steps, limit], watched[excess.argmax(), limit] = excess[steps] > 0, True
        if not len(rows := model.base_rows(watched)):
            continue
        needs, in_event = FIRST_CUT_DISCOUNT * (rows.value - rows.bound), np.isin(rows.step, steps)
        binding = Binding(rows.step, rows.limit, np.ones(len(rows)), needs, rows.gradient)
        cuts += _hard_cut(model, binding, needs == needs.max(), shares=(0,))
        for level, share in ((0.5, 0.6), (0.5, 1), (0, 1)) if in_event.any() else ():
            cuts += _hard_cut(
                model, binding, in_event & (needs >= level * needs[in_event].max()), shares=(share,)
            )
    return cuts


def cuts_from(model: SizingModel, sizing: Sizing) -> list[Cut]:
    dispatch, chain = sizing.outcome.dispatch, model.timeline.intervals
    cuts = (
        [cost_cut(model, sizing)] if model.unresolved or not dispatch.limit_slack_mw.any() else []
    )
    binding = dispatch.binding
    if model.unresolved or not len(binding.step):
        return cuts
    # Limits that the same battery serves best form a zone. A cut for each keeps one zone from paying for another.
    zone = np.zeros(len(binding.step), int)
    if len(sizing.sites):
        zone = np.abs(binding.gradient[:, model.nodes[sizing.sites]]).argmax(axis=1)
    for period in np.unique(chain.period[binding.step]):
        in_period = chain.period[binding.step] == period
        if chain.weight[chain.first_of_period[period]] == 0 or dispatch.limit_slack_mw.any():
            cuts += _hard_cut(
                model, binding, in_period, sizing, steps=np.flatnonzero(chain.period == period)
            )
        for site in np.unique(zone[in_period]):
            in_zone = in_period & (zone == site)
            for steps in _events(
                model, np.isin(np.arange(len(chain.hours)), binding.step[in_zone])
            ):
                if ((chosen := in_zone & np.isin(binding.step, steps)) != in_period).any():
                    cuts += _hard_cut(model, binding, chosen, sizing)
    return cuts


def _events(model: SizingModel, mask: np.ndarray) -> Iterator[Ints]:
    """Runs of marked steps within a period, with short breaks bridged."""
    period = model.timeline.intervals.period
    for run in consecutive_runs(widened(mask, model.study.main_case.horizon.steps_in(1))):
        for part in np.split(run, np.flatnonzero(np.diff(period[run])) + 1):
            if mask[part].any():
                yield part


def cost_cut(model: SizingModel, sizing: Sizing) -> Cut:
    dispatch, chain = sizing.outcome.dispatch, model.timeline.intervals
    steps = np.flatnonzero((chain.weight > 0) | model.unresolved)
    change = model.controls.demand_change_mva(dispatch.control_values)
    change[:, model.nodes[sizing.sites]] += dispatch.power_mva
    prices, rows = dispatch.prices[steps], np.isin(dispatch.binding.step, steps)
    need = sizing.outcome.energy_cost - along(dispatch.energy_prices, change).sum()
    need += dispatch.binding.price[rows] @ dispatch.binding.need[rows] + _relief_gain(
        model, steps, prices, priced=True
    )

    flat, at_nodes = _flat(model, steps), prices[:, model.nodes]
    cycle_value = np.full(len(model.nodes), dispatch.cycle_value.mean() if len(sizing.sites) else 0)
    cycle_value[sizing.sites] = dispatch.cycle_value
    likely = flat + _like_open_sites(
        model, sizing, steps, at_nodes.real - flat * chain.hours[steps, None], flat[:, :1]
    )
    battery, part, cycle_value = (
        model.study.options.battery,
        _part(model, steps),
        np.maximum(cycle_value, 0),
    )
    between = (dispatch.stored_value[steps] if len(sizing.sites) else flat)[
        part.first_of_period
    ].mean(axis=1)
    hours = (
        sizing.shape[1] / sizing.shape[0] if sizing.rating.any() else model.rules.durations.shortest
    )
    best = best_stored_value(
        battery, part, at_nodes, hours, np.clip(between, *part.end_energy_prices.T)
    )
    options = np.array(
        [earnings_bound(battery, part, at_nodes, value, cycle_value) for value in (likely, best)]
    )
    # The master may choose any duration, so take the bound that leaves it least to gain from one.
    shapes = np.array([[1, 1], model.rules.durations])
    return_on_cost = np.einsum("opc,pd->ocd", options, shapes) / (
        model.rules.costs.per_size @ shapes
    )
    choice = return_on_cost.max(axis=2).argmin(axis=0)
    choice[sizing.sites] = 0
    per_mva, per_mwh = options[choice, :, np.arange(len(choice))].T
    return Cut(float(need), per_mva, per_mwh, hard=False)


def _hard_cut(
    model: SizingModel,
    binding: Binding,
    rows: np.ndarray,
    sizing: Sizing | None = None,
    *,
    steps: Ints | None = None,
    shares: tuple[float, ...] = ENERGY_SHARES,
) -> list[Cut]:
    """The weighted sum of some limits, which any plan must hold. Empty if it says little."""
    if steps is None:
        steps = np.arange(binding.step[rows].min(), binding.step[rows].max() + 1)
    prices = np.zeros((len(steps), binding.gradient.shape[1]), complex)
    np.add.at(
        prices, binding.step[rows] - steps[0], binding.price[rows, None] * binding.gradient[rows]
    )
    need = float(
        binding.price[rows] @ binding.need[rows] + _relief_gain(model, steps, prices, priced=False)
    )
    if need <= 1e-6 * binding.price[rows].sum() * model.rules.unit_mw:
        return []
    battery, chain, at_nodes = (
        model.study.options.battery,
        _part(model, steps, priced=False),
        prices[:, model.nodes],
    )
    per_mwh = at_nodes.real / chain.hours[:, None]
    peak = np.take_along_axis(per_mwh, np.abs(per_mwh).argmax(axis=0)[None], axis=0)
    peak = np.where(peak > 0, peak * battery.discharge_efficiency, peak / battery.charge_efficiency)
    values = [np.broadcast_to(share * peak, per_mwh.shape) for share in shares]
    if sizing is None or not sizing.rating.any():
        shape = np.array([1.0, 2.0])
    else:
        values.append(
            _like_open_sites(model, sizing, steps, at_nodes.real, np.zeros((len(steps), 1)))
        )
        reach = np.abs(at_nodes[:, sizing.sites]).sum(axis=0)
        shape = np.array([sizing.rating @ reach, sizing.capacity @ reach])
    earned = _tightest([earnings_bound(battery, chain, at_nodes, value) for value in values], shape)
    if sizing is not None and _earned_by(sizing, earned) > LOOSE * need:
        # Where a battery was held to one direction, its own duals are not the best for a bound.
        best = best_stored_value(
            battery,
            chain,
            at_nodes,
            shape[1] / (shape[0] or 1),
            np.zeros(len(chain.first_of_period)),
        )
        earned = _tightest([earned, earnings_bound(battery, chain, at_nodes, best)], shape)
        if _earned_by(sizing, earned) > USELESS * need:
            return []
    return [Cut(need, *earned, hard=True)]


def _earned_by(sizing: Sizing, earned: tuple[Floats, Floats]) -> float:
    return float(
        earned[0][sizing.sites] @ sizing.rating + earned[1][sizing.sites] @ sizing.capacity
    )


def _like_open_sites(
    model: SizingModel, sizing: Sizing, steps: Ints, prices: Floats, flat: Floats
) -> Floats:
    """Values of stored energy for all candidates: each mixes the open sites' as its prices mix theirs."""
    dispatch, chain = sizing.outcome.dispatch, model.timeline.intervals
    open_prices = (
        dispatch.prices[steps][:, model.nodes[sizing.sites]].real - flat * chain.hours[steps, None]
    )
    open_values, values = dispatch.stored_value[steps] - flat, np.zeros(prices.shape)
    for period in np.unique(chain.period[steps]) if len(sizing.sites) else ():
        part = chain.period[steps] == period
        values[part] = (
            open_values[part] @ np.linalg.lstsq(open_prices[part], prices[part], rcond=1e-3)[0]
        )
    own = np.isclose(prices[:, sizing.sites], open_prices).all(axis=0)
    values[:, sizing.sites[own]] = open_values[:, own]
    return values


def _tightest(options: list[tuple[Floats, Floats]], shape: Floats) -> tuple[Floats, Floats]:
    """For each candidate, the bound that is lowest for a battery of this shape."""
    stacked = np.array(options)
    best = np.einsum("opc,p->oc", stacked, shape).argmin(axis=0)
    per_mva, per_mwh = stacked[best, :, np.arange(len(best))].T
    return per_mva, per_mwh


def _flat(model: SizingModel, steps: Ints) -> Floats:
    """Stored energy valued at each period's mean price, step by candidate."""
    timeline, chain = model.timeline, model.timeline.intervals
    mean = np.add.reduceat(timeline.energy_cost, chain.first_of_period) / np.add.reduceat(
        chain.hours, chain.first_of_period
    )
    return np.broadcast_to(mean[chain.period[steps], None], (len(steps), len(model.nodes)))


def _part(model: SizingModel, steps: Ints, *, priced: bool = True) -> Intervals:
    """The chain over `steps`. Unless `priced`, its ends are free, except for a whole closed period."""
    chain = model.timeline.intervals
    periods, period = np.unique(chain.period[steps], return_inverse=True)
    drift = chain.end_energy_prices[periods]
    if not priced and not (
        np.isinf(drift).all() and len(steps) == np.isin(chain.period, periods).sum()
    ):
        drift = np.zeros_like(drift)
    return Intervals(chain.hours[steps], chain.weight[steps], period, drift)


def _relief_gain(model: SizingModel, steps: Ints, prices: Complexes, *, priced: bool) -> float:
    """The most that relief could save at these prices, as a negative cost."""
    relief = model.controls
    per_mw = (
        relief.sensitivities(Gradient(steps, prices))
        + priced * relief.cost_per_unit[:, steps, None]
    )
    return float((np.minimum(per_mw, 0) * relief.upper[:, steps]).sum())
