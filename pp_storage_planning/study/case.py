"""A case: one set of profiles on one state of the grid."""

from __future__ import annotations

import copy
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_storage_planning.arrays import Floats, Ints
from pp_storage_planning.criteria import MAIN_CASE, CaseName, Outage, outage_case_name
from pp_storage_planning.errors import InputError
from pp_storage_planning.grid.convert import convert, convert_outage, convert_states
from pp_storage_planning.grid.demand import (
    CONSUMPTION_SIGN,
    PROFILED,
    TAPS,
    Demand,
    InfeedCaps,
    Profiles,
    with_scaled_scaling,
)
from pp_storage_planning.grid.outages import with_outage, with_outage_limits
from pp_storage_planning.grid.power_flow.limits import LimitTable
from pp_storage_planning.grid.power_flow.model import Grid
from pp_storage_planning.grid.power_flow.regulation import Regulation
from pp_storage_planning.grid.power_flow.solver import TOLERANCE_PU, blocks
from pp_storage_planning.grid.power_flow.states import GridStates
from pp_storage_planning.grid.replay import Replay, replay
from pp_storage_planning.grid.resupply import Switching
from pp_storage_planning.grid.tap_changers import read_tap_changers
from pp_storage_planning.grid.tap_control import TapControl
from pp_storage_planning.grid.voltage_dependent_demand import (
    read_gen_q_limits,
    read_voltage_dependence,
)
from pp_storage_planning.grid.voltage_profiles import voltage_setpoints
from pp_storage_planning.inputs.horizon import Horizon
from pp_storage_planning.options import Limits

# A hundredth of what the verdict allows. With hundreds of outages, more digits cost minutes.
OUTAGE_TOLERANCE_PU = 1e-7


@dataclass(frozen=True, kw_only=True, eq=False)
class Case:
    """One horizon that the batteries must hold: a set of profiles on a state of the grid.

    A case never changes. Its methods give a new one, such as with other taps or switch states.

    Attributes:
        name: Its row in `plan.cases`.
        net: A private copy of the user's net.
        profiles: The checked profiles, in absolute values.
        horizon: Their steps.
        prices: By step: the price per MWh that steers the sizing and the dispatch.
        market_prices: Those that are paid, if the batteries may not trade on them.
        limits: The limits that apply in this case.
        grids: The model of the net at each step, with its switch states, taps and limits.
        demand: What the profiles draw at each node.
        switching: The setpoints of switches and lines that led to `grids`, if any.
        tap_control: The net's tap controllers, if any act.
        outage: The element that has failed, if any. `net` has it out, and has the resupply.
        caveats: Sentences on what is in the net but not in the model.
        n_jobs: The number of workers for its power flow.
    """

    name: CaseName = MAIN_CASE
    net: pandapowerNet
    profiles: Profiles
    horizon: Horizon
    prices: Floats
    market_prices: Floats | None = None
    limits: Limits
    grids: GridStates
    demand: Demand
    switching: Profiles = field(default_factory=dict)
    tap_control: TapControl | None = None
    outage: Outage | None = None
    caveats: tuple[str, ...] = ()
    n_jobs: int

    @classmethod
    def of(
        cls,
        net: pandapowerNet,
        grid: Grid,
        profiles: Profiles,
        *,
        horizon: Horizon,
        prices: Floats,
        limits: Limits,
        n_jobs: int,
    ) -> Case:
        """The profiles on `net` and its converted `grid`, with taps and switches as they stand."""
        demand = Demand(net, grid, profiles)
        regulation = Regulation(
            voltages=voltage_setpoints(net, grid, profiles),
            q_limits_mvar=read_gen_q_limits(net, grid, demand, len(horizon)),
            dependence=read_voltage_dependence(net, grid, demand, len(horizon)),
        )
        return cls(
            net=net,
            profiles=profiles,
            horizon=horizon,
            prices=prices,
            limits=limits,
            grids=GridStates.fixed(grid, len(horizon), regulation),
            demand=demand,
            n_jobs=n_jobs,
        )

    @property
    def is_main(self) -> bool:
        """Whether it is the case of the given profiles. No other counts in the costs."""
        return self.name == MAIN_CASE

    @property
    def grid(self) -> Grid:
        """The grid in its usual switching state, with the taps as in the net's tables."""
        return self.grids.most_frequent

    @cached_property
    def without_batteries(self) -> Replay:
        """The AC power flow of the whole horizon, without new batteries."""
        return self.replay_at(np.arange(len(self.horizon)))

    def replay_at(self, steps: Ints) -> Replay:
        """The AC power flow of some steps, without new batteries."""
        tolerance_pu = TOLERANCE_PU if self.outage is None else OUTAGE_TOLERANCE_PU
        return replay(self.grids, self.demand, self.n_jobs, steps, tolerance_pu=tolerance_pu)

    @property
    def worst_violations(self) -> pd.Series:
        """By kind, table and label: the highest excess of each limit without batteries."""
        excess = self.without_batteries.violations.max(axis=0).toarray().ravel()
        rows = self.grid.limits.rows.assign(excess=excess)
        return rows[rows.excess > 0].groupby(["kind", "element", "index"]).excess.max()

    @cached_property
    def peak_mva(self) -> float:
        """The most that is ever drawn and fed in at once, as a base for per-unit models."""
        peaks_mva = [
            np.abs(self.demand.at(steps)[:, self.grid.non_slack]).sum(axis=1).max()
            for steps in blocks(self.grid, len(self.horizon))
        ]
        return float(max(peaks_mva)) or 1.0

    @cached_property
    def price_scale(self) -> float:
        """The usual size of a price per MWh. It is never 0."""
        return float(np.abs(self.prices).mean()) or 1.0

    @property
    def billed_prices(self) -> Floats:
        """By step: the price per MWh in the costs."""
        return self.prices if self.market_prices is None else self.market_prices

    @cached_property
    def prices_vary(self) -> bool:
        return bool(np.ptp(self.prices) > 0)

    @property
    def grid_setpoints(self) -> Profiles:
        """The taps and switch states of this case, to be laid over the tables of `net`."""
        taps = self.grids.regulation.taps
        if taps is None:
            return self.switching
        positions = pd.DataFrame(taps.values, self.horizon.index, taps.changers.labels)
        return {TAPS: positions} | self.switching

    def switched(self, switching: Profiles) -> Case:
        """This case with switches and lines set step by step."""
        if not switching:
            return self
        self.check_can_switch(len(next(iter(switching.values()))))
        switching = {key: frame.set_axis(self.horizon.index) for key, frame in switching.items()}
        grids = convert_states(self.net, self.limits, self.grid, switching)
        grids = replace(grids, regulation=self.grids.regulation)
        demand = Demand(self.net, grids.most_frequent, self.profiles)
        return replace(self, grids=grids, demand=demand, switching=switching)

    def check_can_switch(self, step_count: int) -> None:
        """Raise `InputError` unless switch states for this many steps fit the case."""
        if step_count != len(self.horizon):
            raise InputError(
                f"Switch states are planned for the {step_count:,} steps of the given profiles, so "
                f"they cannot be applied to the {len(self.horizon):,} steps of {self.name!r}."
            )

    def with_taps(self, positions: pd.DataFrame) -> Case:
        """This case with the given tap positions, which are step by transformer."""
        labels = positions.columns.to_numpy()
        taps = self.grids.regulation.taps
        if taps is not None and np.array_equal(taps.changers.labels, labels):
            changers = taps.changers
        else:
            changers = read_tap_changers(self.net, self.grid, labels)
        taps = changers.at(positions.to_numpy(float))
        return replace(self, grids=self.grids.with_regulation(taps=taps))

    def with_tap_control(self) -> Case:
        """This case with the tap controllers of its net at work, if there are any."""
        tap_control = TapControl.of(self.net, self.grid)
        if tap_control is None:
            return self
        positions = tap_control.positions(self.grids, self.demand, self.horizon.labels)
        return replace(self, tap_control=tap_control).with_controlled_taps(positions)

    def with_controlled_taps(self, positions: Floats) -> Case:
        """This case with the taps of `tap_control` at `positions`, step by transformer."""
        assert self.tap_control is not None
        taps = self.tap_control.changers.at(positions)
        return replace(self, grids=self.grids.with_regulation(taps=taps))

    def with_net(
        self, net: pandapowerNet, *, is_trial: bool = False, grid: Grid | None = None
    ) -> Case:
        """This case on a net with the same buses and other values. Its taps are not controlled.

        The net is converted unless its `grid` is known. The conversion of a trial is not checked
        against pandapower's power flow.
        """
        return self._on(net, grid or convert(net, self.limits, is_trial=is_trial), self.profiles)

    def in_outage(self, outage: Outage, closed: Switching, limits: Limits | None) -> Case:
        """This case with an element out, these switches closed, and the limits of an outage.

        Its taps are not controlled, and its sgens are not curtailed.
        """
        net, limits = with_outage_limits(with_outage(self.net, outage, closed), self.limits, limits)
        case = replace(self, name=outage_case_name(outage, self.name), outage=outage, limits=limits)
        return case._on(net, convert_outage(net, limits), self.profiles)

    def with_infeed_caps(self, caps: InfeedCaps | None) -> Case:
        """This case with its sgens curtailed. Its taps stay where they are."""
        return self._with_demand(self.demand.with_infeed_caps(caps))

    def without_infeed_caps(self) -> Case:
        return self._with_demand(self.demand.without_infeed_caps())

    def _with_demand(self, demand: Demand) -> Case:
        grids = self.grids
        if grids.regulation.dependence is not None:
            dependence = read_voltage_dependence(self.net, self.grid, demand, len(self.horizon))
            grids = grids.with_regulation(dependence=dependence)
        return replace(self, grids=grids, demand=demand)

    def with_known_replay(self, without_batteries: Replay) -> Case:
        """This case with its base case, for a caller that has worked that out already."""
        case = replace(self)
        vars(case)["without_batteries"] = without_batteries
        return case

    def scaled(self, factors: dict[str, float]) -> Case:
        """This case with a factor on the `scaling` of each table. Its taps are not controlled."""
        net = copy.copy(self.net)
        for element, factor in factors.items():
            net[element] = net[element].assign(scaling=net[element].scaling * factor)
        profiles = with_scaled_scaling(self.profiles, factors)
        # The demand of elements that take no profile is part of the grid's model.
        changes_grid = any(len(net[element]) for element in factors if element not in PROFILED)
        return self._on(net, convert(net, self.limits) if changes_grid else self.grid, profiles)

    def tightened(self, margins: pd.Series) -> Case:
        """This case with narrower limits. `margins` are in tolerances, by kind of limit."""
        table = self.grid.limits
        bounds = table.tightened(table.rows["kind"].map(margins).to_numpy(float))
        rows = table.rows.assign(limit=bounds)
        return replace(self, grids=self.grids.with_limits(lambda own: replace(own, rows=rows)))

    def with_caveat(self, caveat: str) -> Case:
        return replace(self, caveats=(*self.caveats, caveat))

    def at_flat_price(self, price_per_mwh: float) -> Case:
        """This case with one price at all steps."""
        return replace(self, prices=np.full(len(self.horizon), price_per_mwh))

    def without_trading(self) -> Case:
        """This case with a flat price to steer by. It is still billed at its own prices."""
        if not self.prices_vary:
            return self
        return replace(self.at_flat_price(self.price_scale), market_prices=self.prices)

    def at_prices(self, prices: Floats) -> Case:
        """This case with other prices. It shares its base case, which they do not change."""
        if np.array_equal(prices, self.prices):
            return self
        return replace(self, prices=prices).with_known_replay(self.without_batteries)

    def on_copies(self, net: pandapowerNet, profiles: Profiles) -> Case:
        """This case on copies of its net and profiles. It shares its taps and its base case."""
        case = self._on(net, self.grid, profiles)
        grids = case.grids.with_regulation(taps=self.grids.regulation.taps)
        case = replace(case, prices=self.prices.copy(), grids=grids, tap_control=self.tap_control)
        if self.market_prices is not None:
            case = replace(case, market_prices=self.market_prices.copy())
        return case.with_known_replay(self.without_batteries)

    def at_rated_voltage(self) -> Case:
        """This case with all demand as it is at 1 pu, whatever the voltage."""
        if self.grids.regulation.dependence is None:
            return self
        return replace(self, grids=self.grids.with_regulation(dependence=None))

    def without_exchange_limits(self) -> Case:
        """This case with any import and export allowed."""
        if not self.limits._caps_exchange:
            return self
        limits = replace(self.limits, max_import_mw=None, max_export_mw=None)
        return replace(
            self, limits=limits, grids=self.grids.with_limits(LimitTable.without_exchange)
        )

    def on_part(self, grid: Grid) -> Case:
        """This case on a part of its grid, with only the loads, sgens and storages in that part."""
        net = copy.copy(self.net)
        for element in CONSUMPTION_SIGN:
            if element == "load" and self.grids.regulation.dependence:
                continue  # pandapower's shares at fused buses depend on the order of all loads
            net[element] = net[element][net[element].bus.isin(grid.node_of_bus.index)]
        profiles = {
            (element, column): frame.loc[:, frame.columns.isin(net[element].index)]
            for (element, column), frame in self.profiles.items()
            if element in CONSUMPTION_SIGN
        }
        return self._on(net, grid, profiles)

    def _on(self, net: pandapowerNet, grid: Grid, profiles: Profiles) -> Case:
        case = Case.of(
            net,
            grid,
            profiles,
            horizon=self.horizon,
            prices=self.prices,
            limits=self.limits,
            n_jobs=self.n_jobs,
        )
        if self.grids.regulation.dependence is None:
            case = case.at_rated_voltage()
        demand = case.demand.scaled(self.demand.factors)
        return replace(
            case,
            name=self.name,
            market_prices=self.market_prices,
            demand=demand,
            outage=self.outage,
            caveats=self.caveats,
        )
