"""The paper's procedure: size every day, take the quantile, choose among the buses, and size again."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pp_storage_planning.inputs.one_frame import is_sgen_of_type
from pp_storage_planning.inputs.sites import site_table
from pp_storage_planning.methods.base import Decision
from pp_storage_planning.methods.daily_socp import passes
from pp_storage_planning.methods.daily_socp.day import Year
from pp_storage_planning.methods.daily_socp.passes import DaySizes, Pass
from pp_storage_planning.methods.daily_socp.second_pass import (
    choose_sites,
    in_size_range,
    size_again,
)
from pp_storage_planning.methods.daily_socp.settings import Settings
from pp_storage_planning.methods.fitting import fit_to_siting, size_capital
from pp_storage_planning.operation.operator import Operator
from pp_storage_planning.operation.year_table import with_and_without
from pp_storage_planning.progress import Progress
from pp_storage_planning.study.study import Study
from pp_storage_planning.wording import format_count, listing, step_name

SHOWN_QUANTILES = (0.5, 0.75, 0.9, 0.95, 0.99, 1.0)
SERVED = 1.001  # a daily size up to this share of the built one is served
TROUBLE = {
    passes.INEXACT: "the relaxation stayed inexact, so the sizes that count for it may be too small",
    passes.OVER_BOUNDS: "the limits need more than Siting allows, and that greater size counts",
    passes.INFEASIBLE: "no battery at these buses holds the limits, so it is left out of the quantile",
    passes.NEEDS_OTHER_BUSES: "the limits need a bus that was dropped, so the first pass's sizes count",
    passes.FAILED: "the solver failed, so it is left out of the quantile",
}


class DailySizes:
    """The sizes of one pass, day by bus; NaN on days without a solution."""

    def __init__(self, year: Year, buses: pd.Index, days: list[DaySizes]) -> None:
        self.days, self._year = days, year
        solved = np.where(
            [day.status not in (passes.INFEASIBLE, passes.FAILED) for day in days], 1, np.nan
        )[:, None]
        sizes = np.array([day.sizes.reindex(buses, fill_value=0.0).to_numpy().T for day in days])
        self.rating, self.capacity = (
            pd.DataFrame(sizes[:, part] * solved, year.days.labels, buses.rename("bus"))
            for part in range(2)
        )

    def quantile(self, share: float) -> pd.DataFrame:
        """The buses that get a battery at this quantile."""
        sizes = pd.DataFrame(
            {"sn_mva": self.rating.quantile(share), "max_e_mwh": self.capacity.quantile(share)}
        )
        return sizes[sizes.sn_mva > 0]

    def unserved(self, sizes: pd.DataFrame) -> pd.Series:
        """The days that ask for more than `sizes` at some bus."""
        built = sizes.reindex(self.rating.columns, fill_value=0) * SERVED
        return ((self.rating > built.sn_mva) | (self.capacity > built.max_e_mwh)).any(axis=1)

    def by_quantile(self) -> pd.DataFrame:
        battery, rows = self._year.study.options.battery, {}
        for share in sorted({*SHOWN_QUANTILES, self._year.settings.quantile}):
            sizes = self.quantile(share)
            spent = size_capital(battery, sizes).sum() + len(sizes) * battery.cost_per_site
            rows[share] = [len(sizes), *sizes.sum(), spent, int(self.unserved(sizes).sum())]
        columns = ["sites", "sn_mva", "max_e_mwh", "capital", "days_unserved"]
        return pd.DataFrame.from_dict(rows, "index", columns=columns).rename_axis("quantile")

    def by_day(self, built: pd.DataFrame) -> pd.DataFrame:
        columns = ("status", "objective", "first_gap_mva", "gap_mva")
        table = pd.DataFrame(
            {name: [getattr(day, name) for day in self.days] for name in columns}, self.rating.index
        )
        totals = {"sn_mva": self.rating, "max_e_mwh": self.capacity}
        return table.assign(
            **{name: sizes.sum(axis=1, min_count=1) for name, sizes in totals.items()},
            served=~self.unserved(built) & np.array([day.holds for day in self.days]),
        )


def decide(study: Study, settings: Settings, progress: Progress) -> Decision:
    if not len(study.candidates):
        return Decision(Operator(study, site_table(study.main_case.net, [], [], []), progress))
    year, buses = Year.of(study, settings), study.candidates.index
    first = daily = DailySizes(
        year, buses, Pass(year, buses, 1).run(range(len(year.days)), progress)
    )
    notes, sizes = [*year.notes, *_assumptions(year)], first.quantile(settings.quantile)
    details = {"first_pass": sizes}
    if 0 < len(kept := choose_sites(study, sizes)) < len(sizes):
        kept, days = size_again(year, first.days, sizes, kept, progress)
        notes.append(
            f"The first pass sized {len(sizes)} buses, and the second pass {len(kept)} of them."
        )
        daily = DailySizes(year, kept, days)
        sizes = daily.quantile(settings.quantile)
    if (
        not study.main_case.without_batteries.violated.any()
        and not (in_range := in_size_range(study.options.siting, sizes)).all()
    ):
        notes.append(
            f"Bus {listing(sizes.index[~in_range])} stays below the size range, and no limit needs it."
        )
        sizes = sizes[in_range]
    built = fit_to_siting(study.options.battery, study.options.siting, sizes)
    if len(built) < len(sizes) or not np.allclose(built, sizes.loc[built.index], rtol=1e-3):
        notes.append("The sizes at the quantile were changed to fit Siting.")

    operator = Operator(
        study, site_table(study.main_case.net, built.index, built.sn_mva, built.max_e_mwh), progress
    )
    details |= {
        "days": daily.by_day(built),
        "daily_sn_mva": daily.rating,
        "daily_e_mwh": daily.capacity,
        "quantiles": daily.by_quantile(),
        "year": with_and_without(operator, year.inverters),
    }
    notes += [*_troubled_days(details["days"]), *_unserved_days(settings, details)]
    if daily is not first and (inexact := sum(day.status == passes.INEXACT for day in first.days)):
        notes.append(
            f"The first pass, which chose the buses, stayed inexact on {format_count(inexact, 'day')}."
        )
    return Decision(operator, None, details, tuple(notes), _obstacles(year, details))


def _pv_freedoms(year: Year) -> list[str]:
    """What sizing lets PV do, and the operation does not."""
    settings, may_curtail = (
        year.settings,
        year.study.options.economics.curtailment_cost_per_mwh is not None,
    )
    freedoms = ["is curtailed"] * (settings.pv_curtailment and not may_curtail)
    return (
        (freedoms + ["gives reactive power"] * settings.pv_reactive_power)
        if len(year.inverters)
        else []
    )


def _assumptions(year: Year) -> list[str]:
    settings, notes = year.settings, []
    if freedoms := _pv_freedoms(year):
        notes.append(
            f"Sizing assumes that PV {listing(freedoms)}, as in the paper. The plan itself does without that."
        )
    net = year.study.main_case.net
    is_untyped = (
        len(net.sgen) and settings.pv_sgens is None and not is_sgen_of_type(net, "pv").any()
    )
    if is_untyped and (settings.pv_curtailment or settings.pv_reactive_power):
        notes.append(
            "No sgen counts as PV, so sizing controls none. Set their type, or DailySocp.pv_sgens."
        )
    if year.days.are_averaged:
        notes.append(
            f"Sizing sees means over {year.days.interval_hours:g} h, which hide shorter peaks."
        )
    return notes


def _troubled_days(days: pd.DataFrame) -> list[str]:
    notes = []
    for status, consequence in TROUBLE.items():
        if len(found := days.index[days.status == status]):
            notes.append(
                f"On {format_count(len(found), 'day')}, first from {step_name(found, 0)}, {consequence}."
            )
    return notes


def _unserved_days(settings: Settings, details: dict[str, pd.DataFrame]) -> list[str]:
    days, largest = details["days"], details["quantiles"].loc[1.0]
    if not (unserved := details["quantiles"].days_unserved[settings.quantile]):
        return []
    return [
        f"The {100 * settings.quantile:g} % quantile leaves {unserved:,} of {format_count(len(days), 'day')} "
        f"with less than their own best size at some bus. The 100 % quantile needs {largest.sn_mva:.3g} MVA and "
        f"{largest.max_e_mwh:.3g} MWh, for {largest.capital:,.0f}; details['quantiles'] has those between."
    ]


def _obstacles(year: Year, details: dict[str, pd.DataFrame]) -> tuple[str, ...]:
    """Why these sizes may not hold the limits."""
    settings, found = year.settings, []
    if details["quantiles"].days_unserved[settings.quantile]:
        found.append(f"DailySocp.quantile ({settings.quantile:g})")
    if freedoms := _pv_freedoms(year):
        found.append(f"sizing for PV that {listing(freedoms)}")
    if year.days.are_averaged:
        found.append(f"DailySocp.resolution_hours ({settings.resolution_hours:g})")
    if details["days"].status.isin(TROUBLE).any():
        found.append("days that sizing could not solve as asked")
    return tuple(found) or ("sizing each day by itself",)
