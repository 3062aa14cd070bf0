import numpy as np
import pytest

import pp_storage_planning as psp


@pytest.mark.parametrize(
    "make",
    [
        lambda: psp.Battery(charge_efficiency=95),
        lambda: psp.Battery(cost_per_kwh=np.nan),
        lambda: psp.Battery(min_soc_percent=50, max_soc_percent=50),
        lambda: psp.Battery(min_duration_hours=9),
        lambda: psp.Economics(discount_rate=5),
        lambda: psp.Limits(min_vm_pu=1.05, max_vm_pu=0.95),
        lambda: psp.Siting(max_sites=1.5),
        lambda: psp.Siting(buses="7"),
        lambda: psp.Siting(min_e_mwh=2, max_e_mwh=1),
        lambda: psp.methods.LeastCost(patience=0),
    ],
)
def test_options_check_themselves(make):
    with pytest.raises(ValueError, match="must") as caught:
        make()
    assert isinstance(caught.value, psp.PlanningError)
