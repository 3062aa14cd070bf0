"""Site, size and price batteries in a pandapower net, checked by AC power flow at every step."""

from pp_storage_planning import methods
from pp_storage_planning.api.alternatives import alternatives
from pp_storage_planning.api.classes.plan import Plan
from pp_storage_planning.api.compare import compare
from pp_storage_planning.api.plan import evaluate, make_scenarios, plan, validate
from pp_storage_planning.api.read_profiles import load_plan, read_prices, read_profiles
from pp_storage_planning.api.sweep import sweep
from pp_storage_planning.errors import InputError, PlanningError, PlanningWarning
from pp_storage_planning.operation.validation import Validation
from pp_storage_planning.options import Battery, Economics, Limits, Siting, UpgradeCosts
from pp_storage_planning.scenarios.settings import Scenarios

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
