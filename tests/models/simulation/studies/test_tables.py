"""Each study at its quick size, held to identities and to figures that follow from the site file by hand."""

import numpy as np
from pytest import approx


def test_microgrid(quick):
    tables = quick("microgrid")
    days, means = tables["unseen_days"], tables["unseen"].set_index("method")
    objective = tables["solves"].set_index("solve")["objective"]
    # With linear prices and no penalty, declaring a plan costs what its method expected.
    assert means["day_ahead"]["forecast only"] == approx(objective["forecast only"])
    assert days["total"].to_numpy() == approx(days.filter(like="bill_").sum(axis=1).to_numpy())
    assert (days["bill_imbalance"] > 0).all()
    assert days.groupby("method")["day"].nunique().tolist() == [2] * 4
    assert not days["violations"].any()
    for _, own in tables["assumed_days"].groupby("method"):
        assert own["total"].is_monotonic_increasing  # each day has less PV and more load than the one before


def test_aggregator(quick):
    tables = quick("aggregator")
    schemes, stages = tables["schemes"].set_index("scheme"), tables["stages"].set_index("unit")
    first, total = schemes["first_stage"], schemes["total"]
    near = 2e-3 * total[4]
    # Relaxing the vehicles cannot make the forecast day dearer, and min-max-min cannot lose to a decoupled plan.
    assert first[1] <= min(first[2], first[3]) + near
    assert max(first[2], first[3]) <= first[4] + near
    assert total[5] <= total[4] * (1 + schemes["gap_pct"][5] / 100) + near
    assert not schemes["undelivered_kwh"][[2, 4, 5]].any()
    assert tables["budgets"]["total"].tolist() == approx([first[4], total[4]], rel=1e-3)
    # Billing the worst day unit by unit gives what the optimiser said, to within its tangents.
    assert stages["total"]["total"] == approx(tables["solves"]["objective"][0], rel=2e-3)
    assert stages["second_stage"]["total"] > 0


def test_highway(quick):
    tables = quick("highway")
    budgets, solves = tables["budgets"], tables["solves"]
    assert budgets["day_ahead"].tolist() == approx(solves["objective"].tolist(), rel=1e-3)
    assert budgets["day_ahead"][1] == approx(budgets["day_ahead"][0], rel=1e-2)  # no budget is deterministic
    assert budgets["day_ahead"][2] > budgets["forecast_day"][2]
    paid = tables["compensation"].set_index(["schedule", "errors", "wrong_hours"])["compensation"].sort_index()
    assert paid["deterministic", "adverse", 0] == approx(0, abs=1e-3)
    assert paid["robust, worst day", "adverse", 0] < 0  # what was bought for the worst day is sold back
    # Adverse errors all cost 1.5 times the price, so their mean grows in proportion to the hours.
    assert paid["deterministic", "adverse", 12] == approx(paid["deterministic", "adverse", 24] / 2, rel=0.05)
    assert 0 < paid["deterministic", "symmetric", 24] < paid["deterministic", "adverse", 24] / 2


def test_station(quick):
    tables = quick("station")
    levels = tables["levels"].set_index(["attitude", "level"])
    kind, nominal, harsh = (levels.loc[key] for key in [("optimistic", 1), ("pessimistic", 0), ("pessimistic", 1)])
    assert [nominal["profit"], kind["profit"], harsh["profit"]] == approx(-tables["solves"]["objective"], rel=2e-3)
    assert kind["profit"] > nominal["profit"] > harsh["profit"]
    # The example's hourly PV adds up to 927 kWh, and its band is 15%.
    assert kind["pv_available_kwh"] - nominal["pv_available_kwh"] == approx(0.15 * 927, rel=1e-3)
    assert nominal["pv_available_kwh"] - harsh["pv_available_kwh"] == approx(0.15 * 927, rel=1e-3)
    assert (levels["pv_used_kwh"] <= levels["pv_available_kwh"] + 1e-6).all()
    assert levels["charging_income"].between(0.2 * levels["served_kwh"], 0.5 * levels["served_kwh"]).all()


def test_workplace(quick):
    tables = quick("workplace")
    assert tables["methods"]["method"].tolist() == ["stochastic", "dro", "worst scenario"]
    assert np.all(np.diff(tables["methods"]["cost"]) > 0)
    assert np.all(np.diff(tables["confidence"]["cost"]) > 0)
    # Eq. 7 for 30 samples: ln(2K / 0.05) / 60.
    assert tables["scenario_count"]["radius_max"].tolist() == approx([np.log(80) / 60, np.log(120) / 60])
    tracking = tables["tracking"].set_index("policy")
    assert tracking["cost"].idxmin() == "perfect knowledge"
    assert tracking["error_early_kw"]["track"] < tracking["error_early_kw"]["uncontrolled"]
    assert tracking["peak_kw"].max() <= 45 + 1e-6 < tracking["unlimited_peak_kw"]["uncontrolled"]
    assert not tracking["violations"].any()
