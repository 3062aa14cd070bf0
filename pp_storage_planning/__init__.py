"""Site, size and price batteries in a pandapower net, checked by AC power flow at every step."""

from pp_storage_planning import methods
from pp_storage_planning.api import evaluate, make_scenarios, plan, validate
from pp_storage_planning.comparing import compare
from pp_storage_planning.errors import InputError, PlanningError, PlanningWarning
from pp_storage_planning.operation.validation import Validation
from pp_storage_planning.options import Battery, Economics, Limits, Siting, UpgradeCosts
from pp_storage_planning.readers import load_plan, read_prices, read_profiles
from pp_storage_planning.results.plan import Plan
from pp_storage_planning.scenarios.settings import Scenarios
from pp_storage_planning.sweeps import sweep
from pp_storage_planning.weighing import alternatives

__all__ = [
    "Battery",
    "Economics",
    "InputError",
    "Limits",
    "Plan",
    "PlanningError",
    "PlanningWarning",
    "Scenarios",
    "Siting",
    "UpgradeCosts",
    "Validation",
    "alternatives",
    "compare",
    "evaluate",
    "load_plan",
    "make_scenarios",
    "methods",
    "plan",
    "read_prices",
    "read_profiles",
    "sweep",
    "validate",
]
