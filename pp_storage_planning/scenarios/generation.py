"""Draws new days that are like the days of the profiles: Algorithm 1 of the `benders` paper."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pp_storage_planning.arrays import Floats, Ints

LEVELS, SKIES = ("low", "high"), ("cloudy", "partly cloudy", "clear")


def ranked(
    calendar: pd.DataFrame, by: list[str], energy: Floats, names: tuple[str, ...]
) -> np.ndarray:
    """Each day's class by its `energy`, among the days that agree in `by`. The classes are equally large."""
    ranks = pd.Series(energy).groupby([calendar[column].to_numpy() for column in by])
    place = (ranks.rank(method="first") - 0.5) / ranks.transform("size")
    return np.array(names)[(place * len(names)).to_numpy(int)]


def bin_members(calendar: pd.DataFrame, by: list[str]) -> list[Ints]:
    """For each day, the days that agree with it in `by`."""
    number = calendar.groupby(by).ngroup().to_numpy()
    bins = [np.flatnonzero(number == each) for each in range(number.max() + 1)]
    return [bins[each] for each in number]


def normal_days(history: Floats, count: int, peak: Floats, random: np.random.Generator) -> Floats:
    """Days with the mean and the covariance of `history`, which is day by anything, cut off at 0 and at `peak`.

    A normal mix of the days' deviations has that covariance even where it is singular. What all days share, such as
    the night without sun, stays as it is.
    """
    mean = history.mean(axis=0)
    mix = random.standard_normal((count, len(history))) / np.sqrt(max(len(history) - 1, 1))
    return np.clip(mean + np.tensordot(mix, history - mean, 1), 0, peak)


def price_factors(
    year: float, volatility: float, count: int, random: np.random.Generator
) -> Floats:
    """Where a geometric Brownian motion without drift stands in that `year`, having started at 1."""
    spread = volatility * np.sqrt(year)
    return random.lognormal(-(spread**2) / 2, spread, count)
