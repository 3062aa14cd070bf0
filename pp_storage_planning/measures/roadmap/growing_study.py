"""A study in each year of the horizon."""

from __future__ import annotations

from collections.abc import Hashable
from functools import cached_property

import numpy as np

from pp_storage_planning.arrays import Floats
from pp_storage_planning.grid.power_flow.model import Grid
from pp_storage_planning.inputs.years import Years
from pp_storage_planning.measures.growth import in_year
from pp_storage_planning.measures.search import MeasureSearch
from pp_storage_planning.methods.base import Method
from pp_storage_planning.progress import Progress
from pp_storage_planning.results.alternatives import BASE_CASE
from pp_storage_planning.study.study import Study


class GrowingStudy:
    """Keeps the search of each year, so that the strategies share what it has found.

    Attributes:
        today: The study of the given profiles, which are those of year 0.
        years: The horizon.
    """

    def __init__(self, today: Study, method: Method, progress: Progress) -> None:
        self.today = today
        self.years = Years.of(today.options.battery, today.options.economics)
        self._method = method
        self._progress = progress
        self._known_grids: dict[Hashable, Grid] = {}
        self._searches: dict[int, MeasureSearch] = {}

    @property
    def year_count(self) -> int:
        return len(self.years.numbers)

    @property
    def last_year(self) -> int:
        return self.year_count - 1

    @cached_property
    def loss_factors(self) -> Floats:
        """By year: the most that the grid's losses grow, which is with the square of the power."""
        by_year = map(self.years.growth_factors, range(self.year_count))
        return np.array([max(factors.values()) for factors in by_year]) ** 2

    @cached_property
    def first_broken_year(self) -> int | None:
        """The first in which the grid violates a limit without any measure."""
        years = range(self.year_count)
        return next((year for year in years if not self.search(year).add(BASE_CASE).holds), None)

    @property
    def notes(self) -> list[str]:
        """What the searches have assumed so far."""
        notes = (note for search in self._searches.values() for note in search.notes)
        return list(dict.fromkeys(notes))

    def search(self, year: int) -> MeasureSearch:
        """Without growth, all years are the same, and share one."""
        if not self.years.has_growth:
            year = 0
        if year not in self._searches:
            study = in_year(self.today, self.years, year)
            progress = self._progress.about(f"Year {year}")
            self._searches[year] = MeasureSearch(study, self._method, progress, self._known_grids)
        return self._searches[year]
