"""The planning methods. Pass one to `plan` by its name, or as an object with your own settings."""

from pp_storage_planning.methods.benders import Benders
from pp_storage_planning.methods.clustering_sdp import ClusteringSdp
from pp_storage_planning.methods.daily_socp import DailySocp
from pp_storage_planning.methods.expected_gain import ExpectedGain
from pp_storage_planning.methods.least_cost import LeastCost

__all__ = ["Benders", "ClusteringSdp", "DailySocp", "ExpectedGain", "LeastCost"]
BY_NAME = {kind.name: kind for kind in (LeastCost, DailySocp, ClusteringSdp, Benders, ExpectedGain)}
