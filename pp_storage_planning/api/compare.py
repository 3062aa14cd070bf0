"""The entry point that puts the methods side by side."""

from __future__ import annotations

import time
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from pandapower import pandapowerNet

from pp_storage_planning.api.classes.comparison import Comparison, side_by_side
from pp_storage_planning.api.plan import method_settings, planned
from pp_storage_planning.errors import InputError, PlanningError
from pp_storage_planning.grid.power_flow.model import Grid
from pp_storage_planning.inputs.prices import PricesLike
from pp_storage_planning.inputs.profiles import ProfilesLike
from pp_storage_planning.methods import BY_NAME
from pp_storage_planning.methods.base import Method
from pp_storage_planning.options import Battery, Economics, Limits, Siting
from pp_storage_planning.progress import progress_line
from pp_storage_planning.solving.parallel import single_threaded_blas
from pp_storage_planning.study.request import Request, prepare
from pp_storage_planning.wording import listing

Methods = Iterable[str | Method] | Mapping[str, str | Method]


def compare(
    net: pandapowerNet,
    profiles: ProfilesLike = None,
    *,
    methods: Methods | None = None,
    prices: PricesLike = None,
    battery: Battery = Battery(),
    economics: Economics = Economics(),
    limits: Limits = Limits(),
    siting: Siting = Siting(),
    step_hours: float | None = None,
    solver: str | None = None,
    n_jobs: int = -1,
    progress: bool | None = None,
) -> Comparison:
    """Plan by several methods, and put the plans side by side on one yardstick. The net is not changed.

    `methods` lists names or settings objects, by default all five. A dict gives them labels of your own. The rest is
    as in `plan`. A method that cannot take the net gets a row with the `reason`, and no plan warns: see `table.ok`.
    """
    chosen, reasons, plans, seconds = (
        _labelled(list(BY_NAME) if methods is None else methods),
        {},
        {},
        {},
    )

    def ask_each(private: pandapowerNet, grid: Grid | None) -> None:
        for label, method in chosen.items():
            try:
                method._check(private, grid)
            except InputError as error:
                reasons[label] = " ".join(error.findings)

    request = Request(
        net=net, profiles=profiles, prices=prices, battery=battery, economics=economics, limits=limits,
        siting=siting, step_hours=step_hours, solver=solver, n_jobs=n_jobs,
    )  # fmt: skip
    with single_threaded_blas(), progress_line(progress) as status:
        study = prepare(request, ask_each)
        for label in [label for label in chosen if label not in reasons]:
            started = time.perf_counter()
            try:
                # A copy of the study, so that no method's time gains from what another has worked out.
                plans[label] = planned(replace(study), chosen[label], status.about(label))
            except PlanningError as error:
                reasons[label] = " ".join(str(error).split())
            seconds[label] = time.perf_counter() - started
    table = side_by_side(plans, "method", chosen).table
    own = {
        "seconds": [seconds.get(label, 0.0) for label in chosen],
        "reason": [reasons.get(each, "") for each in chosen],
    }
    return Comparison(table.assign(**own), plans)


def _labelled(methods: Any) -> dict[str, Method]:
    if not isinstance(methods, Mapping):
        listed = (
            methods if isinstance(methods, Iterable) and not isinstance(methods, str) else [methods]
        )
        pairs = [(settings.name, settings) for settings in map(method_settings, listed)]
    else:
        pairs = [(label, method_settings(method)) for label, method in methods.items()]
    labels = [label for label, _ in pairs]
    if not labels:
        raise InputError("methods is empty. Leave it out to compare all five.")
    if twice := dict.fromkeys(label for label in labels if labels.count(label) > 1):
        raise InputError(
            f"methods has {listing(twice)} twice. Pass a dict, to give each a label of its own."
        )
    return dict(pairs)
