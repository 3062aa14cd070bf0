import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from nets import factors, random_days, two_buses

import pp_storage_planning as psp
from pp_storage_planning.scenarios.reduction import representatives

EVERY_DRAW = {"count": None, "resolution_hours": 6}


@pytest.fixture(scope="module")
def summer():
    """Ten weeks from 2 June. One day in ten is much heavier, so the peak cuts off no draws."""
    random, frame = np.random.default_rng(1), factors(np.zeros(70 * 4), freq="6h")
    common = np.repeat(random.normal(1, 0.05, 70), 4)
    frame["load"] = np.tile([0.3, 0.5, 0.6, 0.4], 70) * common * random.normal(1, 0.03, 280)
    frame["pv"] = np.tile([0, 0.5, 0.4, 0], 70) * np.repeat(random.uniform(0, 1, 70), 4)
    frame.iloc[5 * 4 + 1, 0] = 2
    return frame


def test_drawn_days_reproduce_the_mean_and_covariance_of_their_bin(summer):
    options = psp.Scenarios(**EVERY_DRAW, draws_per_day=20, price_volatility=0)
    made = psp.make_scenarios(two_buses(), summer, scenarios=options)
    history = summer.load.to_numpy().reshape(70, 4)[summer.index[::4].dayofweek < 5]
    history = history[history.sum(axis=1) > np.median(history.sum(axis=1))]
    in_bin = made.table.query("day_type == 'weekday' and level == 'high'")
    drawn = made.power["load", "p_mw"][0].unstack().loc[in_bin.index].to_numpy()
    assert len(drawn) == 20 * len(history)
    assert drawn.mean(axis=0) == pytest.approx(history.mean(axis=0), abs=4e-3)
    assert np.cov(drawn.T) == pytest.approx(np.cov(history.T), abs=0.17 * np.cov(history.T).max())
    assert len(np.unique(drawn[:, 0])) == len(drawn)

    pv = made.power["sgen", "p_mw"][0].unstack()
    assert not pv[[0, 3]].any(axis=None)
    assert pv.stack().between(0, summer.pv.max() + 1e-12).all()
    assert (
        pv[1]
        .groupby(made.table.sky)
        .mean()[["cloudy", "partly cloudy", "clear"]]
        .is_monotonic_increasing
    )


def test_growth_and_prices_follow_their_closed_forms(summer):
    economics = psp.Economics(horizon_years=10, load_growth_rate=0.1)
    options = psp.Scenarios(**EVERY_DRAW, draws_per_day=10, price_volatility=0.1)
    made = psp.make_scenarios(
        two_buses(), summer, prices=50, scenarios=options, economics=economics
    )
    night = made.power["load", "p_mw"][0].unstack()[0].groupby(made.table.year).mean()
    assert night.to_dict() == pytest.approx(
        {year: summer.load[::4].mean() * 1.1**year for year in (2, 7)}, rel=0.01
    )
    late = made.prices[0][made.table.year == 7]
    assert late.mean() == pytest.approx(50, rel=0.03)
    assert np.log(late).std() == pytest.approx(0.1 * np.sqrt(7), rel=0.08)


@pytest.mark.slow
@given(
    seed=st.integers(0, 99),
    days=st.sampled_from([3, 45, 100]),
    count=st.integers(2, 30),
    rate=st.floats(0, 0.1),
)
@settings(max_examples=6)
def test_probabilities_sum_to_one_and_weights_to_the_discounted_days(seed, days, count, rate):
    economics = psp.Economics(discount_rate=rate, inflation_rate=0.02, horizon_years=7)
    options = psp.Scenarios(count=count, seed=seed)
    table = psp.make_scenarios(
        two_buses(), random_days(seed, days), scenarios=options, economics=economics
    ).table
    assert table.probability.sum() == pytest.approx(1)
    assert table.weight.sum() == pytest.approx(
        sum(365 * 1.02**year / (1 + rate) ** (year + 1) for year in range(7))
    )
    assert len(table) == (min(count, days) if days == 3 else count)
    assert table.probability[table.season == "autumn"].sum() == pytest.approx(
        max(days - 91, 0) / days
    )


def test_the_seed_decides_the_draws(summer):
    first, same, other = (
        psp.make_scenarios(two_buses(), summer, scenarios=psp.Scenarios(seed=seed))
        for seed in (0, 0, 1)
    )
    pd.testing.assert_frame_equal(first.power["load", "p_mw"], same.power["load", "p_mw"])
    assert not first.power["load", "p_mw"].equals(other.power["load", "p_mw"])


@pytest.mark.parametrize(("days", "generate"), [(7, True), (70, False)])
def test_the_own_days_serve_if_asked_or_too_few(days, generate):
    frame, net = random_days(0, days), two_buses()
    net.load["scaling"] = 0.5
    made = psp.make_scenarios(net, frame, scenarios=psp.Scenarios(count=None, generate=generate))
    assert made.power["load", "p_mw"][0].to_numpy() == pytest.approx(0.5 * frame.load.to_numpy())
    assert (made.prices == 80).all(axis=None)
    assert ("too few to fit" in made.notes[-1]) == generate


def test_complete_linkage_and_medoids_by_hand():
    # Single linkage would chain 0, 1, 2.1 and 3.3 together at a distance of 1.2.
    points, groups = (
        np.array([[0.0], [1], [2.1], [3.3], [10], [10.1]]),
        np.array([0, 0, 0, 0, 0, 1]),
    )
    weights = np.array([1, 2, 2, 1, 1, 1.0])
    assert representatives(points, groups, weights, None, 1.5).tolist() == [1, 1, 2, 2, 4, 5]
    assert representatives(points, groups, weights * [1, 2, 1, 1, 1, 1], 3, None).tolist() == [
        1,
        1,
        1,
        1,
        4,
        5,
    ]
    assert len(set(representatives(points, groups, weights, 1, None))) == 2


def test_seasons_must_cover_each_month_once():
    with pytest.raises(psp.InputError, match="each month from 1 to 12 once"):
        psp.Scenarios(seasons={"wet": [1, 2, 3], "dry": range(3, 13)})
