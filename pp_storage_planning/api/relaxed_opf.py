"""`relaxed_opf`: from a net to a convex optimal power flow that the user completes."""

from __future__ import annotations

from typing import TYPE_CHECKING

from pandapower import pandapowerNet

from pp_storage_planning.errors import Findings, InputError
from pp_storage_planning.inputs.prices import PricesLike
from pp_storage_planning.inputs.profiles import ProfilesLike
from pp_storage_planning.options import Battery, Economics, Limits, Siting
from pp_storage_planning.study.request import Request

if TYPE_CHECKING:
    from pp_storage_planning.api.classes.relaxed_opf import RelaxedOpf


def relaxed_opf(
    net: pandapowerNet,
    profiles: ProfilesLike = None,
    *,
    formulation: str = "socp",
    new_storage: Siting | None = None,
    prices: PricesLike = None,
    battery: Battery = Battery(),
    economics: Economics = Economics(),
    limits: Limits = Limits(),
    step_hours: float | None = None,
    solver: str | None = None,
) -> RelaxedOpf:
    """Build a convex optimal power flow in CVXPY, for your own objective and constraints.

    Args:
        net: The grid, which is not changed. `controllable`, the power limits and the costs mean
            what they mean to `runopp`. A controllable storage has an energy balance.
        profiles: In any form that `plan` reads. Without them, there is one step of an hour at the
            values in the net's tables.
        formulation: "socp" or "augmented" for a radial net, and "sdp" or "linear" for any.
        new_storage: Each of its buses gets a battery of free size.
        prices: Per MWh, as for `plan`. They are in the default objective of a net without costs.
        battery: The new batteries, and the efficiencies of storages that have none of their own.
        economics: The discount rate, and whether generation may be curtailed or load shed.
        limits: Those on voltage and loading, by default the net's own, and any on the exchange.
        step_hours: The length of a step, if the profiles do not show it.
        solver: "CLARABEL", the default, or "MOSEK".

    Raises:
        InputError: For faults in the input, and if the formulation does not fit the net.
    """
    if not isinstance(new_storage, Siting | None):
        raise InputError(f"new_storage must be made with Siting(...), but is {new_storage!r}.")
    request = Request.of(**locals(), siting=new_storage or Siting())

    # These import CVXPY, which takes a second.
    from pp_storage_planning.api.classes.relaxed_opf import RelaxedOpf
    from pp_storage_planning.optimal_flow.formulation import check_formulation
    from pp_storage_planning.optimal_flow.model import OpfModel
    from pp_storage_planning.optimal_flow.reading.preparation import prepare_opf

    findings = Findings()
    with findings.gather():
        check_formulation(formulation)
    given = prepare_opf(request, new_storage, findings)
    return RelaxedOpf(OpfModel(given, formulation))
