"""Everything that a run works from."""

from __future__ import annotations

import copy
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_storage_planning.arrays import Bools, Floats, Ints
from pp_storage_planning.grid.convert import convert, convert_states
from pp_storage_planning.grid.demand import CONSUMPTION_SIGN, TAPS, Demand, Profiles, with_dials
from pp_storage_planning.grid.parts import part_grid, part_of_node
from pp_storage_planning.grid.power_flow.model import Grid
from pp_storage_planning.grid.power_flow.solver import blocks
from pp_storage_planning.grid.power_flow.states import GridStates
from pp_storage_planning.grid.replay import Replay, replay
from pp_storage_planning.grid.tap_changers import with_tap_changers
from pp_storage_planning.grid.tap_control import TapControl
from pp_storage_planning.inputs.horizon import Horizon
from pp_storage_planning.options import Battery, Economics, Limits, Siting


@dataclass(frozen=True, kw_only=True)
class Study:
    net: pandapowerNet  # a private copy
    grids: GridStates
    profiles: Profiles
    demand: Demand
    horizon: Horizon
    prices: Floats
    battery: Battery
    economics: Economics
    limits: Limits
    siting: Siting
    candidates: pd.Series  # the node of each bus that may take a battery
    solver: str
    n_jobs: int
    notes: tuple[str, ...]
    switching: Profiles = field(default_factory=dict)  # the setpoints that led to `grids`
    unswitched: Study | None = None  # the grid left alone, if this one is not
    tap_control: TapControl | None = None
    inverter_mva: Floats | None = None  # by sgen, if their reactive power may be dispatched

    def switched(self, switching: Profiles) -> Study:
        """The same study with switches and lines set step by step."""
        if not switching:
            return self
        grids = convert_states(self.net, self.limits, self.grid, switching)
        demand = Demand(self.net, grids.usual, self.profiles)
        return replace(self, grids=grids, demand=demand, switching=switching, unswitched=self)

    def with_taps(self, positions: pd.DataFrame) -> Study:
        """The same study with these tap positions, step by transformer."""
        grid = (
            self.grid
            if self.grid.taps
            else with_tap_changers(self.grid, self.net, positions.columns.to_numpy())
        )
        return self._on(
            self.net, grid, {**self.profiles, TAPS: positions}, unswitched=self.left_alone
        )

    def following_taps(self, demand: Demand) -> Study:
        """With the taps where the net's controllers put them for this demand."""
        assert self.tap_control is not None
        positions = self.tap_control.positions(self.grid, demand, self.horizon.labels)
        return self.with_taps(pd.DataFrame(positions, self.horizon.index, self.tap_control.labels))

    def with_tap_control(self) -> Study:
        control = TapControl(self.net, self.grid)
        if not len(control.labels):
            return self
        grid = with_tap_changers(self.grid, self.net, control.labels)
        study = self._on(self.net, grid, self.profiles, tap_control=control)
        return replace(study.following_taps(study.demand), unswitched=self.unswitched)

    def with_net(self, net: pandapowerNet, *, is_trial: bool = False) -> Study:
        """With a net that has the same buses and other values. Its taps stay where its tables have them."""
        profiles = {key: frame for key, frame in self.profiles.items() if key != TAPS}
        grid = with_dials(convert(net, self.limits, is_trial=is_trial), net, profiles)
        return self._on(net, grid, profiles, unswitched=self.left_alone, tap_control=None)

    def tightened(self, margins: Floats) -> Study:
        """With each kind of limit so many tolerances narrower."""
        limits = self.grid.limits
        by_row = np.repeat(margins, [rows.stop - rows.start for rows in limits.of_kind.values()])
        tight = replace(limits, rows=limits.rows.assign(limit=limits.bound - by_row / limits.scale))
        return self._on(self.net, replace(self.grid, limits=tight), self.profiles)

    def _on(self, net: pandapowerNet, grid: Grid, profiles: Profiles, **changes: Any) -> Study:
        demand, grids = (
            Demand(net, grid, profiles).scaled(self.demand.factors),
            GridStates.fixed(grid, len(self.horizon)),
        )
        return replace(self, net=net, grids=grids, profiles=profiles, demand=demand, **changes)

    @property
    def left_alone(self) -> Study:
        return self.unswitched or self

    @property
    def grid(self) -> Grid:
        return self.grids.usual

    @cached_property
    def parts(self) -> list[Part]:
        """The parts that do not couple. None if the grid is all one, or switches, or regulates."""
        part = part_of_node(self.grid)
        if self.switching or self.grid.regulates or not part.any():
            return []
        return [self._part(part == number) for number in range(part.max() + 1)]

    def _part(self, is_own: Bools) -> Part:
        (grid, nodes), net = part_grid(self.grid, is_own), copy.copy(self.net)
        buses = grid.node_of_bus.index
        for element in CONSUMPTION_SIGN:
            net[element] = net[element][net[element].bus.isin(buses)]
        profiles = {
            key: frame.loc[:, frame.columns.isin(net[key[0]].index)]
            for key, frame in self.profiles.items()
            if key[0] in CONSUMPTION_SIGN
        }
        candidates = grid.node_of_bus[self.candidates.index[self.candidates.index.isin(buses)]]
        inverters = (
            None if self.inverter_mva is None else self.inverter_mva[self.net.sgen.bus.isin(buses)]
        )
        return Part(
            self._on(
                net, grid, profiles, candidates=candidates, inverter_mva=inverters, unswitched=None
            ),
            nodes,
        )

    @cached_property
    def base(self) -> Replay:
        """The horizon without new batteries."""
        return replay(self.grids, self.demand, self.n_jobs)

    @cached_property
    def peak_mva(self) -> float:
        """The most that is ever drawn and fed in at once, as a base for per-unit models."""
        parts = (
            self.demand.at(steps)[:, self.grid.free]
            for steps in blocks(self.grid, len(self.horizon))
        )
        return float(max(np.abs(part).sum(axis=1).max() for part in parts)) or 1.0

    @cached_property
    def price_scale(self) -> float:
        return float(np.abs(self.prices).mean()) or 1.0

    @cached_property
    def prices_vary(self) -> bool:
        return bool(np.ptp(self.prices) > 0)


@dataclass(frozen=True)
class Part:
    study: Study
    nodes: Ints  # the number that each of its nodes has in the whole grid
