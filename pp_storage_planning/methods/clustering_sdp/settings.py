"""The settings of `clustering_sdp`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

from pp_storage_planning.options import OptionCheck

MAX_SEED = 2**32 - 1  # the largest that scikit-learn takes


@dataclass(frozen=True, kw_only=True)
class ClusteringSdpSettings:
    """The fields of `ClusteringSdp`, which describes them, and their checks."""

    placement: Literal["csa", "ds", "fb"] = "csa"
    clusters: int | None = None
    max_clusters: int = 20
    capacity_weight: float = 0.5
    cost_per_j: float | None = None
    max_p_mw: float | None = None
    max_q_mvar: float | None = None
    start_empty: bool = False
    resolution_hours: float = 0.25
    all_days: bool = False
    lower_bound: bool | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        check = OptionCheck(self)
        check.one_of("placement", ("csa", "ds", "fb"))
        check.number("clusters", at_least=1, whole=True, optional=True)
        check.number("max_clusters", at_least=1, whole=True)
        check.number("capacity_weight", above=0, at_most=1)
        check.number("cost_per_j", "max_q_mvar", at_least=0, optional=True)
        check.number("max_p_mw", above=0, optional=True)
        check.number("resolution_hours", above=0, at_most=12)
        check.number("seed", at_least=0, at_most=MAX_SEED, whole=True)
        check.one_of("start_empty", (True, False))
        check.one_of("all_days", (True, False))
        check.one_of("lower_bound", (True, False, None))
        if self.placement == "ds" and self.clusters is not None:
            check.fault("clusters", "None with placement='ds', which forms no clusters")
        check.findings.raise_any()
