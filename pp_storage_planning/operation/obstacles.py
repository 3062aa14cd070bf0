"""Says what keeps a plan from holding the limits."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pp_storage_planning.formulations.storage import cycles_per_day
from pp_storage_planning.operation.assessment import Assessment
from pp_storage_planning.operation.costs import capital
from pp_storage_planning.study.study import Study
from pp_storage_planning.wording import listing

REACHED = 0.995


def obstacles(
    study: Study, sites: pd.DataFrame, result: Assessment, known: tuple[str, ...]
) -> tuple[str, ...]:
    if result.validation.ok:
        return ()
    found = [*known, *_siting_bounds(study, sites)]
    before, battery = result.validation.before.violations, study.battery
    if np.isinf(result.unresolved_mwh):
        found.append(
            "a limit that breaks even with all load and generation off (check taps and the slack's voltage)"
        )
    elif len(always := before[(before.steps == len(study.horizon)) & before["index"].notna()]):
        first = always.iloc[0]
        found.append(
            f"{first.kind} of {first.element} {first['index']} at every step, which storage cannot shift"
        )
    elif not found:
        found.append("too little time between the violations to refill or empty a battery")
    cycles = cycles_per_day(
        battery, result.setpoints["storage", "p_mw"].to_numpy(), sites.max_e_mwh.to_numpy()
    )
    if (
        battery.max_cycles_per_day is not None
        and (cycles >= REACHED * battery.max_cycles_per_day).any()
    ):
        found.append(f"perhaps Battery.max_cycles_per_day ({battery.max_cycles_per_day:g})")
    return tuple(found)


def _siting_bounds(study: Study, sites: pd.DataFrame) -> list[str]:
    siting, battery, found = study.siting, study.battery, []
    if siting.budget is not None:
        spent = capital(battery, sites.sn_mva.to_numpy(), sites.max_e_mwh.to_numpy()).sum()
        least_mva = max(
            siting.min_sn_mva or 0, (siting.min_e_mwh or 0) / battery.max_duration_hours
        )
        least_mwh = max(siting.min_e_mwh or 0, least_mva * battery.min_duration_hours)
        if (
            spent + capital(battery, np.array(least_mva), np.array(least_mwh))
            >= REACHED * siting.budget
        ):
            found.append(f"Siting.budget ({siting.budget:,.0f})")
    if siting.max_sites is not None and len(sites) >= siting.max_sites:
        found.append(f"Siting.max_sites ({siting.max_sites})")
    for name, sizes in (("max_sn_mva", sites.sn_mva), ("max_e_mwh", sites.max_e_mwh)):
        if (bound := getattr(siting, name)) is not None and (
            full := sizes >= REACHED * bound
        ).any():
            found.append(f"Siting.{name} ({bound:g}) at bus {listing(sites.bus[full])}")
    if siting.buses is not None:
        found.append(f"Siting.buses ({listing(siting.buses) or 'none'})")
    return found
