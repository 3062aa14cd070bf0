"""The size of one unit of power and of energy."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pp_storage_planning.arrays import Floats
from pp_storage_planning.errors import InputError
from pp_storage_planning.formulations.storage import duration_range_hours
from pp_storage_planning.methods.expected_gain.settings import Settings
from pp_storage_planning.methods.fitting import within_ranges
from pp_storage_planning.study.study import Study

UNITS_IN_PEAK = 40  # the paper's feeder draws 45 of its units
MOST_UNITS = 10_000
HAIR = 1e-9


def unit_sizes(study: Study, settings: Settings, notes: list[str]) -> Floats:
    """MVA and MWh."""
    siting, hours = (
        study.options.siting,
        float(np.clip(1, *duration_range_hours(study.options.battery))),
    )
    most_mva = min(
        study.main_case.peak_mva / UNITS_IN_PEAK,
        siting.max_sn_mva or np.inf,
        (siting.max_e_mwh or np.inf) / hours,
    )
    kva = settings.unit_kva or (
        settings.unit_kwh / hours if settings.unit_kwh else _round_down(1e3 * most_mva)
    )
    units = np.array([kva, settings.unit_kwh or kva * hours]) / 1e3
    if not _fit(study, units):
        if settings.unit_kva or settings.unit_kwh:
            raise InputError(
                f"No whole number of units of {1e3 * units[0]:g} kVA and {1e3 * units[1]:g} kWh lies within the sizes "
                "of Siting and the durations of Battery. Change ExpectedGain.unit_kva or unit_kwh."
            )
        smallest = pd.DataFrame([units], columns=["sn_mva", "max_e_mwh"])
        units = within_ranges(study.options.battery, siting, smallest).to_numpy()[0]
    if not (settings.unit_kva and settings.unit_kwh):
        notes.append(
            f"Batteries come in units of {1e3 * units[0]:g} kVA and {1e3 * units[1]:g} kWh. "
            "Set ExpectedGain.unit_kva and unit_kwh for your own."
        )
    return units


def _round_down(value: float) -> float:
    """To 1, 2 or 5 times a power of ten."""
    decade = 10.0 ** np.floor(np.log10(value) + HAIR)
    return float(
        decade * max(step for step in (1, 2, 5) if step * decade <= value * (1 + 3 * HAIR))
    )


def _fit(study: Study, units: Floats) -> bool:
    siting, (shortest, longest) = study.options.siting, duration_range_hours(study.options.battery)
    least_mva = max(siting.min_sn_mva or 0, (siting.min_e_mwh or 0) / longest)
    rating = units[0] * (max(np.ceil(least_mva / units[0] - HAIR), 1) + np.arange(MOST_UNITS))
    fewest = np.ceil(np.maximum(shortest * rating, siting.min_e_mwh or 0) / units[1] - HAIR)
    most = np.minimum(longest * rating, siting.max_e_mwh or np.inf) / units[1] + HAIR
    return bool(((fewest <= most) & (rating <= (siting.max_sn_mva or np.inf) * (1 + HAIR))).any())
