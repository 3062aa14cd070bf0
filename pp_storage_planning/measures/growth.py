"""A study some years on, with load and generation grown."""

from __future__ import annotations

from dataclasses import replace

from pp_storage_planning.inputs.years import Years
from pp_storage_planning.measures.changes import Changes, changed
from pp_storage_planning.study.study import Study


def grown(study: Study, years: Years, year: int) -> tuple[Study, Changes]:
    """Through `scaling`, so that plain pandapower sees it. Inverters grow with their plants."""
    factors = {element: factor for element, factor in years.growth(year).items() if factor != 1}
    changes = {
        (element, label, column): value * factor
        for element, factor in factors.items()
        for column in ("scaling", "sn_mva")[: 1 + (element == "sgen")]
        for label, value in study.net[element][column].dropna().items()
    }
    if not changes:
        return study, {}
    scalings = {(element, "scaling"): factor for element, factor in factors.items()}
    profiles = {
        key: frame * scalings[key] if key in scalings else frame
        for key, frame in study.profiles.items()
    }
    return replace(changed(replace(study, profiles=profiles), changes), unswitched=None), changes


def first_broken_year(study: Study, years: Years, at_least_to: int) -> int | None:
    grows = years.economics.load_growth_rate or years.economics.generation_growth_rate
    numbers = range(max(len(years.numbers), at_least_to + 1) if grows else 1)
    return next((year for year in numbers if grown(study, years, year)[0].base.broken.any()), None)
