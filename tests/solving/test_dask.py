import joblib
import pandas as pd
import pytest
from nets import random_days, random_feeder, ring, side_by_side, stressed, two_seasons

import pp_storage_planning as psp

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore::pp_storage_planning.PlanningWarning"),
]


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as connected:
        yield connected


def case(method):
    if method == "least_cost":
        feeders = stressed(random_feeder(3)), stressed(random_feeder(5))
        return side_by_side(*feeders, one_slack=True), random_days(3, days=45)
    return ring(), two_seasons()


@pytest.mark.parametrize(
    "method", ["least_cost", "daily_socp", "clustering_sdp", "benders", "expected_gain"]
)
def test_a_cluster_gives_the_same_plan(client, method):
    net, frame = case(method)
    here = psp.plan(net, frame, method=method, write_back=False)
    tasks_before = client.run(lambda dask_worker: dask_worker.state.executed_count)
    with joblib.parallel_config(backend="dask"):
        there = psp.plan(net, frame, method=method, write_back=False)
    assert (
        method != "least_cost"
        or client.run(lambda dask_worker: dask_worker.state.executed_count) != tasks_before
    )
    pd.testing.assert_frame_equal(there.sites, here.sites, check_exact=True)
    for key, frame in here.setpoints.items():
        pd.testing.assert_frame_equal(there.setpoints[key], frame, check_exact=True)
