"""Voltage, loading and the batteries' operation over time."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pp_storage_planning.errors import InputError
from pp_storage_planning.grid.power_flow.limits import (
    KINDS,
    OVERLOAD,
    OVERVOLTAGE,
    TOLERANCE,
    UNDERVOLTAGE,
)
from pp_storage_planning.reporting.labels import unit_prefix
from pp_storage_planning.reporting.plots.clock import Clock
from pp_storage_planning.reporting.plots.style import BLUE, GREY, PALE_ORANGE, SERIES, finish, say
from pp_storage_planning.results.plan import PlanRecord
from pp_storage_planning.wording import listing

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_POINTS, MOST_SLOTS = 1500, 96
QUANTITIES = ("power", "reactive_power", "state_of_charge", *KINDS)
NO_BATTERY = "The plan has no battery."


def draw_voltage(plan: PlanRecord, ax: Axes) -> Axes:
    limits = plan._outline.limits
    if {OVERVOLTAGE, UNDERVOLTAGE} <= limits.keys():
        return _against_limits(
            plan, ax, {kind: limits[kind] for kind in (OVERVOLTAGE, UNDERVOLTAGE)}, "Voltage (pu)"
        )
    return _against_limits(
        plan, ax, {OVERVOLTAGE: 0, UNDERVOLTAGE: 0}, "Beyond each bus's own limit (pu)"
    )


def draw_loading(plan: PlanRecord, ax: Axes) -> Axes:
    if (limit := plan._outline.limits.get(OVERLOAD)) is not None:
        return _against_limits(plan, ax, {OVERLOAD: limit}, "Highest loading (%)")
    return _against_limits(plan, ax, {OVERLOAD: 0}, "Beyond each branch's own limit (% points)")


def _against_limits(plan: PlanRecord, ax: Axes, limits: dict[str, float], label: str) -> Axes:
    """With limits of 0, the excess itself is drawn, the worst of all kinds."""
    clock, before, after = (
        Clock(plan),
        plan.validation.before.by_step,
        plan.validation.after.by_step,
    )
    if before[list(limits)].isna().all(axis=None) and after[list(limits)].isna().all(axis=None):
        say(ax, "Nothing has such a limit, or no step has a power flow.")
        return finish(ax, "Time (days)", label)
    by_day = len(before) > MOST_POINTS
    groups = clock.day if by_day else np.arange(len(before))
    starts = np.unique(groups, return_index=True)[1]
    days = np.append(clock.days[starts], clock.days[-1] + clock.step_hours / 24)
    edges = clock.position(
        np.maximum.accumulate(days)
    )  # the hour that autumn repeats must not run backwards
    for name, state, colour, width in (
        ("left alone", before, PALE_ORANGE, 2.4),
        ("with the plan", after, BLUE, 1.1),
    ):
        worst = state[list(limits)].groupby(groups).max()
        curves = [
            limit + worst[kind] * (-1 if kind == UNDERVOLTAGE else 1)
            for kind, limit in limits.items()
        ]
        for curve in curves if any(limits.values()) else [worst.max(axis=1)]:
            ax.stairs(curve, edges, baseline=None, color=colour, linewidth=width, label=name)
        if (unsolved := (state.broken & state[list(KINDS)].isna().all(axis=1)).to_numpy()).any():
            at, marks = (
                edges[:-1][np.unique(groups[unsolved], return_index=True)[0]],
                ax.get_xaxis_transform(),
            )
            ax.plot(
                at, 0 * at + 0.03, "x", color=colour, transform=marks, label=f"no power flow {name}"
            )
    for limit in set(limits.values()):
        ax.axhline(limit, color="black", linestyle="--", linewidth=0.9, label="limit")
    ax.set_xlim(edges[0], edges[-1])
    ax.ticklabel_format(axis="y", useOffset=False)
    return finish(ax, clock.time_axis(ax) + ", the worst step of each day" * by_day, label)


def draw_dispatch(plan: PlanRecord, ax: Axes, days: Any = None) -> Axes:
    unit = unit_prefix(plan.sites.sn_mva)
    factor = unit.per_mega
    prefix = unit.symbol
    active, reactive = (
        _grouped(plan, plan.setpoints["storage", name]) * factor for name in ("p_mw", "q_mvar")
    )
    clock, shown = _days(plan, ax, days)
    for colour, name in zip(SERIES, active, strict=False):
        for place, steps in enumerate(shown):
            edges = _edges(clock, place, steps)
            ax.stairs(
                active[name].iloc[steps],
                edges,
                baseline=None,
                color=colour,
                linewidth=1.6,
                label=name,
            )
            if plan.battery.reactive_power:
                ax.stairs(
                    reactive[name].iloc[steps], edges, baseline=None, color=colour, linestyle=":"
                )
    if len(plan.sites):
        ax.axhline(0, color=GREY, linewidth=0.6)
        if plan.battery.reactive_power:
            ax.plot([], [], ":", color="black", label="reactive power")
    return finish(ax, "Hour of the day (h)", f"Power drawn ({prefix}W, {prefix}var)")


def draw_state_of_charge(plan: PlanRecord, ax: Axes, days: Any = None) -> Axes:
    capacity = _grouped(plan, plan.sites[["max_e_mwh"]].T).iloc[0]
    percent, (clock, shown) = (
        100 * _grouped(plan, plan.energy_mwh) / capacity,
        _days(plan, ax, days),
    )
    for colour, name in zip(SERIES, percent, strict=False):
        for place, steps in enumerate(shown):
            # Each value is that at the end of its step, and the last leads into the first.
            levels = percent[name].iloc[[steps[0] - 1, *steps]]
            ax.plot(_edges(clock, place, steps), levels.to_numpy(), color=colour, label=name)
    for bound in (
        (plan.battery.min_soc_percent, plan.battery.max_soc_percent) if len(plan.sites) else ()
    ):
        ax.axhline(bound, color="black", linestyle="--", linewidth=0.9, label="limit")
    ax.set_ylim(-3, 103)
    return finish(ax, "Hour of the day (h)", "State of charge (%)")


def critical_days(plan: PlanRecord, clock: Clock) -> list[int]:
    """The worst for each kind of violation, or else that on which the batteries are busiest."""
    before = plan.validation.before.by_step.reset_index(drop=True)
    steps = [before[kind].idxmax() for kind in KINDS if before[kind].max() > TOLERANCE[kind]]
    steps += before.index[before.broken & before[list(KINDS)].isna().all(axis=1)][:1].tolist()
    busy = plan.setpoints["storage", "p_mw"].abs().sum(axis=1).to_numpy(float)
    return sorted(set(clock.day[steps].tolist())) or [
        int(np.bincount(clock.day, busy + 1e-12).argmax())
    ]


def _days(plan: PlanRecord, ax: Axes, days: Any) -> tuple[Clock, list[np.ndarray]]:
    """Sets up the days side by side, and gives the steps of each."""
    clock = Clock(plan)
    chosen = critical_days(plan, clock) if days is None else clock.chosen(days)
    if not len(plan.sites):
        say(ax, NO_BATTERY)
        return clock, []
    hours = np.arange(
        0, 24 * len(chosen), 3 if len(chosen) < 3 else 6 if len(chosen) < 7 else 24
    ).tolist()
    names = [
        f"{hour % 24}" + f"\n{clock.name(chosen[hour // 24])}" * (hour % 24 == 12) for hour in hours
    ]
    if len(chosen) >= 7:
        hours = hours[:: len(chosen) // 8 + 1]
        names = [clock.name(chosen[hour // 24]) for hour in hours]
    ax.set_xticks(hours, names)
    ax.set_xlim(0, 24 * len(chosen))
    for place in range(1, len(chosen)):
        ax.axvline(24 * place, color=GREY, linewidth=0.8)
    return clock, [np.flatnonzero(clock.day == day) for day in chosen]


def _edges(clock: Clock, place: int, steps: np.ndarray) -> np.ndarray:
    hours = np.maximum.accumulate(clock.hour[steps])
    return 24 * place + np.append(hours, hours[-1] + clock.step_hours)


def _grouped(plan: PlanRecord, frame: pd.DataFrame) -> pd.DataFrame:
    """A column for each of the largest batteries, and one for the sum of the rest."""
    sites = plan.sites
    own = sites if len(sites) <= len(SERIES) else sites.nlargest(len(SERIES) - 1, "sn_mva")
    columns = {f"storage {label} at bus {bus}": frame[label] for label, bus in own.bus.items()}
    if len(rest := sites.index.difference(own.index)):
        columns[f"{len(rest)} smaller ones"] = frame[rest].sum(axis=1)
    return pd.DataFrame(columns, frame.index)


def draw_heat_map(plan: PlanRecord, ax: Axes, quantity: str | None = None) -> Axes:
    clock = Clock(plan)
    values, label, colours = _quantity(plan, quantity or _telling_quantity(plan))
    slots = int(np.clip(24 / clock.step_hours + 1e-6, 1, MOST_SLOTS))
    # Where several steps share a cell, the most extreme is written last.
    order = np.argsort(np.nan_to_num(np.abs(values), nan=-1), kind="stable")
    cells = np.full((slots, clock.day.max() + 1), np.nan)
    cells[
        (clock.hour[order] * slots / 24 + 1e-6).astype(int).clip(max=slots - 1), clock.day[order]
    ] = values[order]
    top = 100 if quantity == "state_of_charge" else np.nanmax(np.abs(cells), initial=0) or 1
    left, right = clock.position(np.array([0.0, cells.shape[1]]))
    image = ax.imshow(
        cells, colours, aspect="auto", interpolation="nearest", origin="lower", extent=(left, right, 0, 24),
        vmin=-top if colours == "RdBu" else 0, vmax=top,
    )  # fmt: skip
    ax.set(yticks=range(0, 25, 6), facecolor=GREY)
    ax.figure.colorbar(image, ax=ax, label=label, pad=0.015)
    return finish(ax, clock.time_axis(ax), "Hour of the day (h)")


def _telling_quantity(plan: PlanRecord) -> str:
    if len(plan.sites):
        active, reactive = (
            plan.setpoints["storage", name].abs().max(axis=None) for name in ("p_mw", "q_mvar")
        )
        return "power" if active >= reactive / 2 else "reactive_power"
    return max(
        KINDS, key=lambda kind: (plan.validation.before.by_step[kind] > TOLERANCE[kind]).sum()
    )


def _quantity(plan: PlanRecord, name: str) -> tuple[np.ndarray, str, str]:
    """By step, with its label and its colour map."""
    unit = unit_prefix(plan.sites.sn_mva)
    factor = unit.per_mega
    prefix = unit.symbol
    if name not in QUANTITIES:
        raise InputError(
            f"quantity is {name!r}, but must be one of {listing(map(repr, QUANTITIES))}."
        )
    if name in KINDS:
        symbol = "% points" if name == OVERLOAD else "pu"
        excess = plan.validation.before.by_step[name].clip(lower=0)
        return excess.to_numpy(), f"{name.capitalize()} left alone ({symbol})", "Reds"
    if name == "state_of_charge":
        percent = 100 * plan.energy_mwh.sum(axis=1) / (plan.sites.max_e_mwh.sum() or np.nan)
        return percent.to_numpy(float), "State of charge (%)", "viridis"
    column, label = (
        ("p_mw", "Power drawn ({}W)")
        if name == "power"
        else ("q_mvar", "Reactive power drawn ({}var)")
    )
    return (
        plan.setpoints["storage", column].sum(axis=1).to_numpy(float) * factor,
        label.format(prefix),
        "RdBu",
    )
