"""The settings of `expected_gain`, and their checks."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np

from pp_storage_planning.arrays import Floats
from pp_storage_planning.formulations.storage import HOURS_PER_DAY
from pp_storage_planning.options import OptionCheck


@dataclass(frozen=True, kw_only=True)
class ExpectedGainSettings:
    """The fields of `ExpectedGain`, whose docstring explains them.

    Lists are stored as tuples, and a single weight as a float.
    """

    unit_kva: float | None = None
    unit_kwh: float | None = None
    segments: int = 12
    peak_hours: Iterable[int] | None = None
    saifi: float = 0.0
    interruption_cost_per_mwh: float = 15_000.0  # the paper's
    interruption_hours: float = 4.0  # an assumption
    interruption_shares: Iterable[float] | Iterable[Iterable[float]] | None = None
    replace_inverter: bool = False
    upkeep_per_kva_year: float | None = None
    reactive_export: bool = False
    upstream: Mapping[str, tuple[float, float]] = field(default_factory=dict, hash=False)
    confidence: float = 1.0
    curtailment_samples: int = 3000
    voltage_weight: float | Iterable[float] | None = None
    peak_weight: float | Iterable[float] | None = None
    target_gap: float = 0.005  # the paper's
    time_limit_s: float | None = 1800.0
    patience: int | None = 20

    def __post_init__(self) -> None:
        check = OptionCheck(self)
        check.number("unit_kva", "unit_kwh", "time_limit_s", above=0, optional=True)
        check.number("segments", at_least=1, at_most=365, whole=True)
        check.number("saifi", "interruption_cost_per_mwh", "interruption_hours", at_least=0)
        check.number("upkeep_per_kva_year", at_least=0, optional=True)
        check.one_of("replace_inverter", (True, False))
        check.one_of("reactive_export", (True, False))
        check.number("confidence", at_least=0.5, at_most=1)
        check.number("curtailment_samples", at_least=1, whole=True)
        check.number("target_gap", at_least=0, at_most=1)
        check.number("patience", at_least=1, whole=True, optional=True)
        self._check_weight(check, "voltage_weight")
        self._check_weight(check, "peak_weight")
        self._check_peak_hours(check)
        self._check_interruption_shares(check)
        self._check_upstream(check)
        check.findings.raise_any()

    def _check_weight(self, check: OptionCheck, name: str) -> None:
        weights = _nonnegative_numbers(getattr(self, name))
        if weights.ndim > 1 or not weights.size:
            self._refuse_unless_none(check, name, "a number or a list of numbers, at least 0")
        elif weights.ndim == 1:
            self._store(name, tuple(weights.tolist()))
        else:
            self._store(name, float(weights))

    def _check_peak_hours(self, check: OptionCheck) -> None:
        hours = _nonnegative_numbers(self.peak_hours)
        distinct_hours = set(hours) if hours.ndim == 1 else set()
        # A battery needs at least one hour in which to discharge, and one in which to charge.
        if distinct_hours and distinct_hours < set(range(HOURS_PER_DAY)):
            self._store("peak_hours", tuple(sorted(map(int, distinct_hours))))
        else:
            wanted = "a list of some of the hours from 0 to 23"
            self._refuse_unless_none(check, "peak_hours", wanted)

    def _check_interruption_shares(self, check: OptionCheck) -> None:
        shares = _nonnegative_numbers(self.interruption_shares)
        if shares.shape == (HOURS_PER_DAY,) and shares.any():
            self._store("interruption_shares", tuple(shares.tolist()))
        elif shares.shape == (self.segments, HOURS_PER_DAY) and shares.any():
            self._store("interruption_shares", tuple(map(tuple, shares.tolist())))
        else:
            wanted = "24 numbers, or 24 for each segment, at least 0 and not all 0"
            self._refuse_unless_none(check, "interruption_shares", wanted)

    def _check_upstream(self, check: OptionCheck) -> None:
        if isinstance(self.upstream, Mapping):
            assets = {str(name): _upstream_asset(pair) for name, pair in self.upstream.items()}
            if None not in assets.values():
                self._store("upstream", assets)
                return
        wanted = "a dict of names and pairs: a capacity in MVA above 0, and the cost of its upgrade"
        check.fault("upstream", wanted)

    def _refuse_unless_none(self, check: OptionCheck, name: str, wanted: str) -> None:
        if getattr(self, name) is not None:
            check.fault(name, f"{wanted}, or None")

    def _store(self, name: str, value: object) -> None:
        """Replace a field by its checked form, though the class is frozen."""
        object.__setattr__(self, name, value)


def _upstream_asset(given: object) -> tuple[float, float] | None:
    """Return an asset's capacity in MVA and the cost of its upgrade, or None if they are bad."""
    pair = _nonnegative_numbers(given)
    if pair.shape != (2,):
        return None
    capacity_mva, upgrade_cost = pair.tolist()
    return (capacity_mva, upgrade_cost) if capacity_mva > 0 else None


def _nonnegative_numbers(given: object) -> Floats:
    """Return `given` as an array, which is empty unless all are finite numbers of at least 0."""
    must_not_be_listed = isinstance(given, str | Mapping) or hasattr(given, "shape")
    try:
        if isinstance(given, Iterable) and not must_not_be_listed:
            given = list(given)  # NumPy does not look into sets and generators
        values = np.array(given)
    except ValueError:  # lists of unequal length
        return np.zeros(0)
    is_numeric = values.dtype.kind in "iuf"
    if is_numeric and np.isfinite(values).all() and (values >= 0).all():
        return values.astype(float)
    return np.zeros(0)
