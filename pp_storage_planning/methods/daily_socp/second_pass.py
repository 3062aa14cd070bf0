"""The second pass, (25) and (26) in the paper: keep some of the buses, and size again."""

from __future__ import annotations

import pandas as pd

from pp_storage_planning.methods.daily_socp.day import Year
from pp_storage_planning.methods.daily_socp.passes import NEEDS_OTHER_BUSES, DaySizes, Pass
from pp_storage_planning.methods.fitting import fit_to_siting, largest_first, size_capital
from pp_storage_planning.options import Siting
from pp_storage_planning.progress import Progress
from pp_storage_planning.study.study import Study

PROBE_DAYS = 3


def in_size_range(siting: Siting, sizes: pd.DataFrame) -> pd.Series:
    return (sizes.sn_mva >= (siting.min_sn_mva or 0)) & (sizes.max_e_mwh >= (siting.min_e_mwh or 0))


def choose_sites(study: Study, sizes: pd.DataFrame) -> pd.Index:
    """Those in the size range that are worth a site's cost, and of them the largest."""
    battery, siting = study.options.battery, study.options.siting
    sizes = largest_first(battery, sizes)
    kept = in_size_range(siting, sizes) & (size_capital(battery, sizes) >= battery.cost_per_site)
    kept.iloc[:1] = True  # many small batteries may add up to one that is worth building
    return sizes.index[kept][: len(fit_to_siting(battery, siting, sizes[kept]))].sort_values()


def size_again(
    year: Year, first: list[DaySizes], sizes: pd.DataFrame, kept: pd.Index, progress: Progress
) -> tuple[pd.Index, list[DaySizes]]:
    """The final buses and their days. A dropped bus of `sizes` comes back if the limits need it and there is room."""
    days = _pass(year, first, kept, progress)
    if lost := _lost_days(first, days):
        needed = _needed(year, sizes, kept, lost[:: -(-len(lost) // PROBE_DAYS)])
        room = len(
            fit_to_siting(
                year.study.options.battery, year.study.options.siting, sizes.loc[kept.union(needed)]
            )
        ) - len(kept)
        if room > 0 and len(needed):
            kept = kept.union(needed[:room])
            days = _pass(year, first, kept, progress)
    # Leaving these days out would take the hardest ones from the quantile of the buses that are kept.
    for number in _lost_days(first, days):
        days[number] = DaySizes(
            NEEDS_OTHER_BUSES, first[number].sizes[first[number].sizes.index.isin(kept)]
        )
    return kept, days


def _pass(year: Year, first: list[DaySizes], buses: pd.Index, progress: Progress) -> list[DaySizes]:
    # A day that built nothing has the same optimum with fewer buses.
    days, again = (
        list(first),
        [number for number, day in enumerate(first) if not day.builds_nothing],
    )
    for number, day in zip(again, Pass(year, buses, len(buses)).run(again, progress), strict=True):
        days[number] = day
    return days


def _lost_days(first: list[DaySizes], second: list[DaySizes]) -> list[int]:
    return [number for number, day in enumerate(first) if day.holds and not second[number].holds]


def _needed(year: Year, sizes: pd.DataFrame, kept: pd.Index, probes: list[int]) -> pd.Index:
    """The dropped buses that the `probes` cannot do without, the largest first."""

    def days_held(buses: pd.Index) -> int:
        return sum(day.holds for day in Pass(year, buses.union(kept), 0).run(probes, Progress()))

    needed = largest_first(year.study.options.battery, sizes.drop(kept)).index
    most = days_held(needed)
    for bus in needed[::-1]:
        if not most or days_held(needed.drop(bus)) >= most:
            needed = needed.drop(bus)
    return needed
