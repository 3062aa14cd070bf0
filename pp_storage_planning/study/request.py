"""From the arguments of an entry point to a study, checked before any long work starts."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral

from pandapower import pandapowerNet

from pp_storage_planning.arrays import Floats
from pp_storage_planning.errors import Findings, InputError
from pp_storage_planning.grid.convert import convert
from pp_storage_planning.grid.demand import Demand, with_dials
from pp_storage_planning.grid.power_flow.model import Grid
from pp_storage_planning.grid.power_flow.states import GridStates
from pp_storage_planning.grid.repairs import in_current_format, repair
from pp_storage_planning.grid.working_copy import model_notes, working_copy
from pp_storage_planning.inputs.from_net import simbench_stamps
from pp_storage_planning.inputs.horizon import find_horizon
from pp_storage_planning.inputs.prices import PricesLike, resolve_prices
from pp_storage_planning.inputs.profiles import ProfilesLike, fill_unused_values, resolve_profiles
from pp_storage_planning.inputs.sites import candidate_buses, check_size_ranges
from pp_storage_planning.inputs.units import check_units
from pp_storage_planning.options import Battery, Economics, Limits, Siting
from pp_storage_planning.solving.solvers import choose_solver
from pp_storage_planning.study.study import Study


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


def prepare(
    request: Request, also_check: Callable[[pandapowerNet, Grid | None], object] | None = None
) -> Study:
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
        notes.append(
            f"Yearly figures scale the profiles' {len(horizon) * horizon.step_hours:,g} hours to 8,760."
        )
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
    ).with_tap_control()


def _check_types(request: Request) -> None:
    findings = Findings()
    for name, kind in {
        "battery": Battery,
        "economics": Economics,
        "limits": Limits,
        "siting": Siting,
    }.items():
        if not isinstance(given := getattr(request, name), kind):
            findings.append(f"{name} must be made with {kind.__name__}(...), but is {given!r}.")
    if not isinstance(request.n_jobs, Integral) or request.n_jobs == 0:
        findings.append(
            f"n_jobs is {request.n_jobs!r}, but must be a number of workers, or -1 for all cores."
        )
    findings.raise_any()


def _check_lost_load_cost(economics: Economics, prices: Floats) -> None:
    rate = economics.lost_load_cost_per_mwh
    if rate is not None and rate <= prices.max():
        raise InputError(
            f"Economics.lost_load_cost_per_mwh ({rate:g}) must exceed the highest price ({prices.max():g}), "
            "or shedding load would pay."
        )
