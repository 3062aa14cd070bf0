"""The arguments that the public functions share, collected in one place."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import Any

from pandapower import pandapowerNet

from pp_storage_planning.inputs.horizon import Horizon
from pp_storage_planning.inputs.prices import PricesLike
from pp_storage_planning.inputs.profiles import ProfilesLike
from pp_storage_planning.study.options import RunOptions


@dataclass(frozen=True, kw_only=True)
class Request:
    """What the user asked for, as it was given. `prepare` turns it into a study."""

    net: pandapowerNet
    profiles: ProfilesLike
    prices: PricesLike = None
    step_hours: float | None = None
    solver: str | None = None
    known_horizon: Horizon | None = None  # that of a plan, for profiles that do not show their own
    options: RunOptions

    @classmethod
    def of(cls, **arguments: Any) -> Request:
        """Pick the shared arguments out of all those of a public function.

        Such a function begins with `Request.of(**locals())`, so it names a shared argument only in
        its signature. One that it does not take keeps its default.
        """
        options = RunOptions(**arguments_for(RunOptions, arguments))
        return cls(options=options, **arguments_for(cls, arguments))


def arguments_for(record: type, arguments: dict[str, Any]) -> dict[str, Any]:
    """Those of `arguments` that have the name of a field of the dataclass `record`."""
    names = [field.name for field in fields(record)]
    return {name: arguments[name] for name in names if name in arguments}
