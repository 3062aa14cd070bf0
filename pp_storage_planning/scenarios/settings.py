"""How scenarios are made."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from pp_storage_planning.options import OptionCheck

SEASONS = {"winter": (12, 1, 2), "spring": (3, 4, 5), "summer": (6, 7, 8), "autumn": (9, 10, 11)}


@dataclass(frozen=True, kw_only=True)
class Scenarios:
    """How the days of the profiles become a few weighted scenarios for the years ahead.

    Attributes:
        count: The most scenarios to keep, or None. Each season keeps at least one.
        distance: Days that all lie this close to each other become one scenario, or None. It is
            the root mean square of the differences in load and generation, over their common
            peak, and in price, over its own peak.
        generate: Whether to draw new days, or to take those of the profiles as they are.
        draws_per_day: How many days to draw for each day of the profiles, in each stage.
        stage_years: The years of one stage share their draws and their growth.
        price_volatility: Of the geometric Brownian motion that scales the prices of drawn days,
            per root year.
        resolution_hours: Scenarios average the profiles over up to this long.
        seasons: The months, from 1 to 12, of each season.
        seed: Of the draws.
    """

    count: int | None = 24
    distance: float | None = None
    generate: bool = True
    draws_per_day: int = 2
    stage_years: int = 5
    price_volatility: float = 0.08
    resolution_hours: float = 1.0
    seasons: Mapping[str, Iterable[int]] = field(default_factory=SEASONS.copy, hash=False)
    seed: int = 0

    def __post_init__(self) -> None:
        check = OptionCheck(self)
        check.number("count", at_least=1, whole=True, optional=True)
        check.number("distance", at_least=0, optional=True)
        check.one_of("generate", (True, False))
        check.number("draws_per_day", "stage_years", at_least=1, whole=True)
        check.number("price_volatility", at_least=0, at_most=1)
        check.number("resolution_hours", above=0, at_most=12)
        check.number("seed", at_least=0, whole=True)
        seasons = _months_by_season(self.seasons)
        if seasons is None:
            check.fault(
                "seasons", "a dict of names and their months, with each month from 1 to 12 once"
            )
        else:
            object.__setattr__(self, "seasons", seasons)
        check.findings.raise_any()


def _months_by_season(given: Mapping[str, Iterable[int]]) -> dict[str, tuple[int, ...]] | None:
    """None unless the seasons share out the twelve months."""
    try:
        seasons = {str(name): tuple(months) for name, months in given.items()}
        all_months = sorted(month for months in seasons.values() for month in months)
    except (AttributeError, TypeError):
        return None
    return seasons if all_months == list(range(1, 13)) else None
