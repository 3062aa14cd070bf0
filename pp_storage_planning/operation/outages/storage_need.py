"""Estimates, without a solver, what the batteries for one case would cost."""

from __future__ import annotations

import numpy as np

from pp_storage_planning.arrays import Floats
from pp_storage_planning.formulations.storage import duration_range_hours, usable_share
from pp_storage_planning.operation.costs import unit_capital
from pp_storage_planning.options import Battery
from pp_storage_planning.scenarios.critical_periods import (
    LimitNeed,
    needs_of_leading_limits,
    steepest_rise,
)
from pp_storage_planning.study.case import Case
from pp_storage_planning.study.study import Study

MIN_EFFECT_SHARE = 1e-3  # of that of the most effective node: a battery with less is of no use


def estimated_capital(study: Study, case: Case) -> float:
    """The up-front cost. It is infinite if no candidate bus has an effect on some violation.

    Each leading limit is linearised, and gets a battery at its best candidate. It shares the
    battery of another limit where enlarging that costs less.
    """
    battery = study.options.battery
    candidates = study.candidates.to_numpy()
    needs = list(needs_of_leading_limits(case, study.main_case.grid))
    if not len(candidates):
        return np.inf if needs else 0.0
    best_nodes = [
        int(candidates[np.abs(need.effect_per_mva(battery, candidates)).argmax()]) for need in needs
    ]
    own_capital = [
        _capital(battery, _size_at(battery, need, node))
        for need, node in zip(needs, best_nodes, strict=True)
    ]
    if np.isinf(own_capital).any():
        return np.inf

    built: dict[int, Floats] = {}  # by node: the MVA and the MWh
    for number in np.argsort(own_capital)[::-1]:
        choices = []
        for node in {best_nodes[number], *built}:
            size = np.maximum(built.get(node, 0), _size_at(battery, needs[number], node))
            choices.append(built | {node: size})
        built = min(choices, key=lambda sizes: _total_capital(battery, sizes))
    return _total_capital(battery, built)


def _size_at(battery: Battery, need: LimitNeed, node: int) -> Floats:
    """The least MVA with which a battery at this node holds one limit, and the MWh for that."""
    effect_per_mva = need.effect_per_mva(battery, np.array([node]))
    if np.abs(effect_per_mva) <= MIN_EFFECT_SHARE * np.abs(need.gradient).max():
        return np.full(2, np.inf)
    sn_mva = need.excess.max() / np.abs(effect_per_mva).item()
    energy_need = need.energy_need(battery, effect_per_mva * sn_mva)
    _, needed = steepest_rise(energy_need, len(energy_need))
    usable_mwh = needed / np.abs(effect_per_mva.real).item() if needed > 0 else 0.0
    return np.array([sn_mva, usable_mwh / usable_share(battery)])


def _capital(battery: Battery, size: Floats) -> float:
    if np.isinf(size).any():
        return np.inf
    shortest_hours, longest_hours = duration_range_hours(battery)
    sn_mva, e_mwh = size
    sn_mva = max(sn_mva, e_mwh / longest_hours)
    return unit_capital(battery).total(sn_mva, max(e_mwh, shortest_hours * sn_mva), 1)


def _total_capital(battery: Battery, sizes: dict[int, Floats]) -> float:
    return sum(_capital(battery, size) for size in sizes.values())
