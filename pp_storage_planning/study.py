"""Everything that a run works from, checked before any long work starts."""

from __future__ import annotations

import copy
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Integral

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_storage_planning.arrays import Bools, Floats, Ints
from pp_storage_planning.errors import Findings, InputError
from pp_storage_planning.grid.convert import convert, convert_states
from pp_storage_planning.grid.demand import CONSUMPTION_SIGN, Demand, Profiles, with_dials
from pp_storage_planning.grid.model import Grid
from pp_storage_planning.grid.parts import part_grid, part_of_node
from pp_storage_planning.grid.power_flow import blocks
from pp_storage_planning.grid.repairs import in_current_format, repair
from pp_storage_planning.grid.replay import Replay, replay
from pp_storage_planning.grid.states import GridStates
from pp_storage_planning.grid.working_copy import model_notes, working_copy
from pp_storage_planning.inputs.from_net import simbench_stamps
from pp_storage_planning.inputs.horizon import Horizon, find_horizon
from pp_storage_planning.inputs.prices import PricesLike, resolve_prices
from pp_storage_planning.inputs.profiles import ProfilesLike, fill_unused_values, resolve_profiles
from pp_storage_planning.inputs.sites import candidate_buses, check_size_ranges
from pp_storage_planning.inputs.units import check_units
from pp_storage_planning.options import Battery, Economics, Limits, Siting
from pp_storage_planning.solving.solvers import choose_solver


@dataclass(frozen=True, kw_only=True)
class Request:
    """The arguments that the entry points share, as the user gave them."""

    net: pandapowerNet
    profiles: ProfilesLike
    prices: PricesLike = None
    battery: Battery = Battery()
    economics: Economics = Economics()
    limits: Limits = Limits()
    siting: Siting = Siting()
    step_hours: float | None = None
    solver: str | None = None
    n_jobs: int = -1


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
    unswitched: Study | None = None

    def switched(self, switching: Profiles) -> Study:
        """The same study with switches and lines set step by step."""
        if not switching:
            return self
        grids = convert_states(self.net, self.limits, self.grid, switching)
        demand = Demand(self.net, grids.usual, self.profiles)
        return replace(self, grids=grids, demand=demand, switching=switching, unswitched=self)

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
        study = replace(
            self,
            net=net,
            grids=GridStates.fixed(grid, len(self.horizon)),
            profiles=profiles,
            demand=Demand(net, grid, profiles).scaled(self.demand.factors),
            candidates=grid.node_of_bus[self.candidates.index[self.candidates.index.isin(buses)]],
        )
        return Part(study, nodes)

    @cached_property
    def base(self) -> Replay:
        """The horizon without new batteries."""
        return replay(self.grids, self.demand, self.n_jobs)

    @cached_property
    def peak_mva(self) -> float:
        """The most that is ever drawn and fed in at once, as a base for per-unit models."""
        parts = (self.demand.at(steps)[:, self.grid.free] for steps in blocks(self.grid, len(self.horizon)))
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


def prepare(request: Request, also_check: Callable[[pandapowerNet, Grid | None], object] | None = None) -> Study:
    """Raises one `InputError` with every fault that can be found."""
    findings, notes = Findings(), list[str]()
    _check_types(request)
    net = working_copy(in_current_format(request.net, notes), notes)
    repair(net, notes)
    grid = horizon = None
    with findings.gather():
        solver = choose_solver(request.solver)
    with findings.gather():
        check_size_ranges(request.battery, request.siting)
    with findings.gather():
        grid = convert(net, request.limits)
        notes += model_notes(net, grid)
        candidates = candidate_buses(net, grid, request.siting)
    with findings.gather():
        if also_check is not None:
            also_check(net, grid)
    known_before = len(findings)
    with findings.gather():
        profiles, price_column = resolve_profiles(net, request.profiles, findings, notes)
        values_are_sound = len(findings) == known_before
        index = next(iter(profiles.values())).index
        horizon = find_horizon(index, simbench_stamps(net, profiles), request.step_hours, notes)
    if horizon is not None:
        with findings.gather():
            prices = resolve_prices(request.prices, price_column, horizon, notes)
            _check_lost_load_cost(request.economics, prices)
        if grid is not None and values_are_sound:
            fill_unused_values(net)
            with findings.gather():
                grid = with_dials(grid, net, profiles)
                demand = Demand(net, grid, profiles)
                check_units(grid, demand, horizon)
    findings.raise_any()
    assert grid is not None
    assert horizon is not None
    if not 0.99 < horizon.repeats_per_year < 1.01:
        notes.append(f"Yearly figures scale the profiles' {len(horizon) * horizon.step_hours:,g} hours to 8,760.")
    return Study(
        net=net,
        grids=GridStates.fixed(grid, len(horizon)),
        profiles=profiles,
        demand=demand,
        horizon=horizon,
        prices=prices,
        battery=request.battery,
        economics=request.economics,
        limits=request.limits,
        siting=request.siting,
        candidates=candidates,
        solver=solver,
        n_jobs=int(request.n_jobs),
        notes=tuple(notes),
    )


def _check_types(request: Request) -> None:
    findings = Findings()
    for name, kind in {"battery": Battery, "economics": Economics, "limits": Limits, "siting": Siting}.items():
        if not isinstance(given := getattr(request, name), kind):
            findings.append(f"{name} must be made with {kind.__name__}(...), but is {given!r}.")
    if not isinstance(request.n_jobs, Integral) or request.n_jobs == 0:
        findings.append(f"n_jobs is {request.n_jobs!r}, but must be a number of workers, or -1 for all cores.")
    findings.raise_any()


def _check_lost_load_cost(economics: Economics, prices: Floats) -> None:
    rate = economics.lost_load_cost_per_mwh
    if rate is not None and rate <= prices.max():
        raise InputError(
            f"Economics.lost_load_cost_per_mwh ({rate:g}) must exceed the highest price ({prices.max():g}), "
            "or shedding load would pay."
        )
