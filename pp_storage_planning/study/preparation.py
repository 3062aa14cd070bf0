"""From a request to a study. All of the input is checked before any long work starts."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from pandapower import pandapowerNet

from pp_storage_planning.arrays import Floats
from pp_storage_planning.errors import Findings, InputError
from pp_storage_planning.grid.caveats import (
    net_caveats,
    shared_characteristic_caveats,
    shared_factor_caveats,
)
from pp_storage_planning.grid.convert import convert
from pp_storage_planning.grid.demand import Profiles
from pp_storage_planning.grid.model_notes import model_notes
from pp_storage_planning.grid.power_flow.model import Grid
from pp_storage_planning.grid.repairs import in_current_format, repair_net
from pp_storage_planning.grid.tap_tables import give_own_characteristics, sharing_with_controlled
from pp_storage_planning.grid.working_copy import working_copy
from pp_storage_planning.inputs.from_net import simbench_stamps
from pp_storage_planning.inputs.horizon import Horizon, find_horizon
from pp_storage_planning.inputs.prices import resolve_prices
from pp_storage_planning.inputs.profiles import fill_unused_values, resolve_profiles
from pp_storage_planning.inputs.sites import candidate_buses, check_size_ranges
from pp_storage_planning.inputs.units import check_units
from pp_storage_planning.options import Economics
from pp_storage_planning.solving.solvers import choose_solver
from pp_storage_planning.study.case import Case
from pp_storage_planning.study.request import Request
from pp_storage_planning.study.study import Study

# Takes the private copy of the net, and its grid unless that could not be converted.
NetCheck = Callable[[pandapowerNet, Grid | None], object]


@dataclass(frozen=True)
class _TimeSeries:
    """The profiles and prices of one case."""

    profiles: Profiles
    horizon: Horizon
    prices: Floats


def prepare(request: Request, also_check: NetCheck | None = None) -> Study:
    """Check and convert the input. `also_check` may raise faults of the caller's own arguments.

    Raises:
        InputError: One, with every fault that can be found.
    """
    options = request.options
    findings = Findings()
    notes: list[str] = []
    users_net = in_current_format(request.net, notes)
    net = working_copy(users_net, notes)
    repair_net(net, notes)
    sharing_trafos = sharing_with_controlled(net)
    for labels in sharing_trafos:
        give_own_characteristics(net, labels)

    grid = None
    with findings.gather():
        solver = choose_solver(request.solver)
    with findings.gather():
        check_size_ranges(options.battery, options.siting)
    with findings.gather():
        grid = convert(net, options.limits)
        notes += model_notes(net, grid, options.limits)
        candidates = candidate_buses(net, grid, options.siting, options.limits)
    if also_check is not None:
        with findings.gather():
            also_check(net, grid)
    case = _read_case(request, net, grid, findings, notes)
    findings.raise_any()

    assert case is not None
    case = case.with_tap_control()
    caveats = (
        *net_caveats(net, case.grid, case.profiles),
        *shared_factor_caveats(users_net),
        *shared_characteristic_caveats(net, sharing_trafos, case.grid_setpoints),
    )
    return Study(
        options=options,
        solver=solver,
        candidates=candidates,
        cases=(replace(case, caveats=caveats),),
        notes=(*notes, *_scaling_notes(case.horizon)),
    )


def _read_case(
    request: Request, net: pandapowerNet, grid: Grid | None, findings: Findings, notes: list[str]
) -> Case | None:
    """The given profiles on the grid. If anything is wrong, that goes into `findings`."""
    series = _read_time_series(request, net, findings, notes)
    if series is None or grid is None:
        return None
    fill_unused_values(net)
    with findings.gather():
        case = Case.of(
            net,
            grid,
            series.profiles,
            horizon=series.horizon,
            prices=series.prices,
            limits=request.options.limits,
            n_jobs=request.options.n_jobs,
        )
        check_units(case.grids, case.demand, case.horizon)
        return case
    return None


def _read_time_series(
    request: Request, net: pandapowerNet, findings: Findings, notes: list[str]
) -> _TimeSeries | None:
    """None if the profiles are at fault. Faulty prices do not keep them from being checked."""
    faults_before = len(findings)
    horizon = None
    with findings.gather():
        profiles, price_column = resolve_profiles(net, request.profiles, findings, notes)
        profiles_are_sound = len(findings) == faults_before
        index = next(iter(profiles.values())).index
        horizon = find_horizon(index, simbench_stamps(net, profiles), request.step_hours, notes)
    if horizon is None:
        return None

    prices = np.full(len(horizon), np.nan)
    with findings.gather():
        prices = resolve_prices(request.prices, price_column, horizon, notes)
        _check_lost_load_cost(request.options.economics, prices)
    return _TimeSeries(profiles, horizon, prices) if profiles_are_sound else None


def _check_lost_load_cost(economics: Economics, prices: Floats) -> None:
    cost_per_mwh = economics.lost_load_cost_per_mwh
    if cost_per_mwh is not None and cost_per_mwh <= prices.max():
        raise InputError(
            f"Economics.lost_load_cost_per_mwh ({cost_per_mwh:g}) must exceed the highest price "
            f"({prices.max():g}), or shedding load would pay."
        )


def _scaling_notes(horizon: Horizon) -> list[str]:
    if horizon.is_about_a_year:
        return []
    hours = len(horizon) * horizon.step_hours
    return [f"Yearly figures scale the profiles' {hours:,g} hours to 8,760."]
