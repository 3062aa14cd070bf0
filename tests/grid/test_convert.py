import numpy as np
import pytest
from nets import awkward_net, two_buses

import pp_storage_planning as psp
from pp_storage_planning.grid.conversion import branches
from pp_storage_planning.grid.convert import convert


def test_a_conversion_that_differs_from_runpp_is_refused(monkeypatch):
    rated = branches._rated_ka
    monkeypatch.setattr(branches, "_rated_ka", lambda *arguments: 1.01 * rated(*arguments))
    with pytest.raises(psp.PlanningError, match="does not reproduce"):
        convert(awkward_net(1), psp.Limits())


def test_limits_come_from_the_options_then_the_net_then_the_defaults():
    net = two_buses()
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = 0.97, np.nan
    assert convert(net, psp.Limits()).limits.bound.tolist() == [1.1, 0.97, 100, 100]
    net.line["max_loading_percent"] = 70.0
    assert convert(net, psp.Limits(min_vm_pu=0.8)).limits.bound.tolist() == [1.1, 0.8, 70, 70]
    assert convert(
        net, psp.Limits(max_vm_pu=1.2, max_loading_percent=50)
    ).limits.bound.tolist() == [1.2, 0.97, 50, 50]
