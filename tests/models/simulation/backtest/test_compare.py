"""Measures and the recommendation, on days whose costs are given."""

import tomllib

import numpy as np
import pandas as pd
import pytest

from chargeahead.models.core.errors import BadInput
from chargeahead.models.core.schema.settings import PlanSettings
from chargeahead.models.simulation.backtest.compare import caveats, measures, partly_played_months, recommend, tail_mean
from chargeahead.models.simulation.backtest.policies import policy_names, settings_of


def days_of(**policies):
    """Each policy's daily import, or its columns."""
    count = len(policies["default"]["bill:import"] if isinstance(policies["default"], dict) else policies["default"])
    every = {"uncontrolled": [20] * count, "perfect": {"bill:import": [0] * count, "price_per_kwh": 4.0}, **policies}
    tables = [
        pd.DataFrame(own if isinstance(own, dict) else {"bill:import": own}).assign(
            policy=policy.replace("_", ":"), site="yard", day=pd.date_range("2026-03-01", periods=count)
        )
        for policy, own in every.items()
    ]
    return pd.concat([pd.DataFrame(columns=["violations", "peak_kw"], dtype=float), *tables], ignore_index=True).fillna(
        0
    )


def test_broken_promises_are_priced_and_policies_ranked():
    lazy = {"bill:import": [1, 1], "undelivered_kwh": [2, 0], "from_storage_kwh": [0, 8]}
    found = measures(days_of(default=[5, 5], mpc=lazy))
    assert list(found) == ["perfect", "default", "mpc", "uncontrolled"]
    assert found["mpc"].components == {"import": 2, "undelivered energy": 8, "energy from storage": 4}
    assert (found["default"].captured, found["mpc"].captured) == pytest.approx((30 / 40, 26 / 40))


def test_with_nothing_to_save_no_share_is_claimed():
    assert measures(days_of(default=[0], uncontrolled=[0]))["default"].captured is None


def test_the_day_that_sets_the_peak_is_not_charged_all_of_it():
    # March has 31 days, of which two were played.
    found = measures(days_of(default={"bill:import": [1, 3], "bill:peak": [310, 0]}))["default"]
    assert (found.worst_day, found.mean_day) == (3 + 10, 2 + 10)
    assert (found.cost, found.energy_cost, found.peak_charge) == (314, 4, 310)


@pytest.mark.parametrize(("count", "charge", "warned"), [(2, 1, True), (29, 1, False), (33, 1, True), (2, 0, False)])
def test_a_months_peak_charge_beside_a_few_days_energy_is_warned_of(count, charge, warned):
    days = days_of(default={"bill:import": [1] * count, "bill:peak": [charge] * count})
    assert bool(partly_played_months(days)) == warned


@pytest.mark.parametrize(("count", "charge", "warned"), [(122, 1, True), (123, 1, False), (7, 0, False)])
def test_fewer_than_five_monthly_peaks_are_too_few_to_rely_on(count, charge, warned):
    # March to June have 122 days.
    days = days_of(default={"bill:import": [1] * count, "bill:peak": [charge] * count})
    assert bool(caveats(days)) == warned


def test_the_tail_takes_a_part_of_a_day():
    assert tail_mean(np.arange(1.0, 16)) == pytest.approx((15 + 14 / 2) / 1.5)


def test_the_interval_is_that_of_the_binomial():
    # Of 16 days drawn, those that differ by 1 are binomial at one half: from 4 to 12 in 95% of draws.
    gap = measures(days_of(default=[0] * 16, mpc=[0, 1] * 8))["mpc"].above_default
    assert (gap.amount, gap.low, gap.high) == (8, 4, 12)


@pytest.mark.parametrize(
    ("rival", "policy", "confirmed"),
    [
        ([4, 4, 4, 4], "robust:track", True),
        ([1, 1, 6, 6], "default", False),
        ([6, 6, 1, 1], "default", False),
        ([6, 6, 6, 6], "default", True),
        ({"bill:import": [4, 4, 4, 4], "violations": [0, 0, 0, 1]}, "default", True),
    ],
)
def test_a_policy_is_chosen_on_earlier_days_and_has_to_hold_on_later_ones(rival, policy, confirmed):
    advice = recommend(days_of(default=[5, 5, 5, 5], robust_track=rival), PlanSettings())
    assert (advice.policy, advice.confirmed) == (policy, confirmed)
    assert PlanSettings.model_validate(tomllib.loads(advice.plan)["plan"]) == settings_of(policy, PlanSettings())


def test_every_misspelt_policy_is_named():
    with pytest.raises(BadInput, match=r"(?s)'robust' is not a policy.*'dro:trak' is not a policy"):
        policy_names(["robust", "mpc", "dro:track", "dro:trak"])
