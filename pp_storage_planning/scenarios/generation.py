"""Draws new days that are like those of the profiles: Algorithm 1 of the `benders` paper."""

from __future__ import annotations

import numpy as np

from pp_storage_planning.arrays import Floats


def normal_days(history: Floats, count: int, peak: Floats, random: np.random.Generator) -> Floats:
    """Days with the mean and the covariance of `history`, cut off at 0 and at `peak`.

    `history` and the result have days along their first axis. Each new day is the mean plus a
    normal mix of the known days' deviations, which has that covariance even where it is singular.
    What all days share, such as the night without sun, stays as it is.
    """
    mean = history.mean(axis=0)
    degrees_of_freedom = max(len(history) - 1, 1)
    mix = random.standard_normal((count, len(history))) / np.sqrt(degrees_of_freedom)
    return np.clip(mean + np.tensordot(mix, history - mean, 1), 0, peak)


def price_factors(
    year: float, volatility: float, count: int, random: np.random.Generator
) -> Floats:
    """Where a geometric Brownian motion without drift stands in `year`, having started at 1."""
    log_deviation = volatility * np.sqrt(year)
    return random.lognormal(-(log_deviation**2) / 2, log_deviation, count)
