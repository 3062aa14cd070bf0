"""The settings of `expected_gain`."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np

from pp_storage_planning.options import OptionCheck


@dataclass(frozen=True, kw_only=True)
class Settings:
    unit_kva: float | None = None
    unit_kwh: float | None = None
    segments: int = 12
    peak_hours: Iterable[int] | None = None
    saifi: float = 0.0
    interruption_cost_per_mwh: float = 15_000.0
    interruption_hours: float = 4.0
    interruption_shares: Iterable[float] | Iterable[Iterable[float]] | None = None
    replace_inverter: bool = False
    upkeep_per_kva_year: float | None = None
    reactive_export: bool = False
    upstream: Mapping[str, tuple[float, float]] = field(default_factory=dict, hash=False)
    confidence: float = 1.0
    curtailment_samples: int = 3000
    voltage_weight: float | Iterable[float] | None = None
    peak_weight: float | Iterable[float] | None = None
    target_gap: float = 0.005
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
        for name in ("voltage_weight", "peak_weight"):
            if (weights := _numbers(getattr(self, name))).ndim > 1 or not weights.size:
                self._refuse_unless_none(check, name, "a number or a list of numbers, at least 0")
            else:
                object.__setattr__(
                    self, name, tuple(weights.tolist()) if weights.ndim else float(weights)
                )
        self._check_hours(check)
        self._check_upstream(check)
        check.findings.raise_any()

    def _check_hours(self, check: OptionCheck) -> None:
        hours = _numbers(self.peak_hours)
        if hours.ndim == 1 and 0 < len(set(hours)) < 24 and set(hours) <= set(range(24)):
            object.__setattr__(self, "peak_hours", tuple(sorted(set(map(int, hours)))))
        else:
            self._refuse_unless_none(
                check, "peak_hours", "a list of some of the hours from 0 to 23"
            )
        shares = _numbers(self.interruption_shares)
        if shares.shape in ((24,), (self.segments, 24)) and shares.any():
            kept = (
                tuple(shares.tolist()) if shares.ndim == 1 else tuple(map(tuple, shares.tolist()))
            )
            object.__setattr__(self, "interruption_shares", kept)
        else:
            wanted = "24 numbers, or 24 for each segment, at least 0 and not all 0"
            self._refuse_unless_none(check, "interruption_shares", wanted)

    def _check_upstream(self, check: OptionCheck) -> None:
        if isinstance(self.upstream, Mapping):
            pairs = {str(name): _numbers(pair) for name, pair in self.upstream.items()}
            if all(pair.shape == (2,) and pair[0] > 0 for pair in pairs.values()):
                object.__setattr__(
                    self, "upstream", {name: tuple(pair.tolist()) for name, pair in pairs.items()}
                )
                return
        check.fault(
            "upstream",
            "a dict of names and pairs: a capacity in MVA above 0, and the cost of its upgrade",
        )

    def _refuse_unless_none(self, check: OptionCheck, name: str, wanted: str) -> None:
        if getattr(self, name) is not None:
            check.fault(name, f"{wanted}, or None")


def _numbers(given: object) -> np.ndarray:
    """Empty unless all are finite numbers and none is negative."""
    is_listed = (
        isinstance(given, Iterable)
        and not isinstance(given, str | Mapping)
        and not hasattr(given, "shape")
    )
    try:
        values = np.array(list(given) if is_listed and isinstance(given, Iterable) else given)
    except ValueError:
        return np.zeros(0)
    is_sound = values.dtype.kind in "iuf" and np.isfinite(values).all() and (values >= 0).all()
    return values.astype(float) if is_sound else np.zeros(0)
