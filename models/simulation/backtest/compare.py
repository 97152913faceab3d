"""From every policy's days to its measures, its distance from the default, and a recommendation."""

from __future__ import annotations

from collections import defaultdict

import numpy as np
import pandas as pd

from ...core.arrays import Floats
from ...core.billing_periods import BillingPeriod
from ...core.results import PEAK
from ...core.schema.settings import PlanSettings
from ...core.tolerances import SOLVER_NOISE
from ...core.words import counted
from .demand import AMOUNT, BILLED_KW
from .parts import costs
from .policies import DEFAULT, PERFECT, RULE, UNCONTROLLED, plan_block, settings_of
from .score import BILL
from .summary import ChargeResult, Difference, PolicyResult, Recommendation

_PEAK_COLUMN = f"{BILL}{PEAK}"
TAIL = 0.1
"""The share of the days, dearest first, whose mean is reported as the conditional value at risk."""
_RESAMPLES = 2000
"""Bootstrap draws. That leaves 50 beyond each end of the interval."""
_INTERVAL_QUANTILES = 0.025, 0.975
"""The ends of a 95% interval."""
_FEWEST_BLOCKS = 5
"""Months or weeks. Fewer give too few different draws for an interval."""
_HALF_A_CENT = 0.005
"""In money. A smaller possible saving is printed as none, so no share of it is claimed."""
_NEARLY_WHOLE = 0.9
"""The share of their months' days that have to be played. It allows for three days a month with a gap in a meter."""


def day_costs(days: pd.DataFrame) -> pd.DataFrame:
    """The cost by component, for each policy, site and day. Broken promises have the price that `perfect` found."""
    days = days.set_index(["policy", "site", "day"]).fillna(0.0)
    price = (
        days["price_per_kwh"].xs(PERFECT, level="policy").reindex(days.index.droplevel("policy")).set_axis(days.index)
    )
    return costs(days, price)


def daily_energy_cost(components: pd.DataFrame) -> pd.DataFrame:
    """A row for each day and a column for each policy, without the peak charge."""
    return _by_day(components.drop(columns=PEAK, errors="ignore"))


def months_played(days: pd.DataFrame) -> int:
    return int(_month_by_day(days).nunique())


def _billing_months(days: pd.DataFrame) -> list[BillingPeriod]:
    """By row."""
    billing_days = days.get("billing_day", [1] * len(days))
    return [BillingPeriod.of(day, int(begins)) for day, begins in zip(days["day"].dt.date, billing_days, strict=True)]


def _month_by_day(days: pd.DataFrame) -> pd.Series:
    """Each day's billing month, in order. Sites with different billing days all take the first site's."""
    dates = days.assign(billing_day=days["billing_day"].iloc[0]) if "billing_day" in days else days
    dates = dates.drop_duplicates("day").sort_values("day")
    return pd.Series(_billing_months(dates), dates["day"])


def _daily_peak_charge(days: pd.DataFrame, components: pd.DataFrame, *, over_whole_month: bool) -> pd.DataFrame:
    """Each month's charge spread evenly over the days that were played, or over all of its days."""
    months = _billing_months(days)
    charge = components.reindex(columns=[PEAK], fill_value=0.0)
    by_month = charge.groupby(["policy", "site", np.array([month.first_month for month in months])])
    if over_whole_month:
        return _by_day(by_month.transform("sum").div([month.days for month in months], axis=0))
    return _by_day(by_month.transform("mean"))


def measures(days: pd.DataFrame) -> dict[str, PolicyResult]:
    """From the cheapest policy to the dearest."""
    components = day_costs(days)
    energy = daily_energy_cost(components)
    daily = energy + _daily_peak_charge(days, components, over_whole_month=False)
    # However few days were played, none of them has to bear more than its own share of a month's charge.
    single_days = energy + _daily_peak_charge(days, components, over_whole_month=True)
    total = daily.sum()
    blocks = _blocks(_month_by_day(days))
    possible_saving = total[UNCONTROLLED] - total[PERFECT]
    results = {}
    for policy in sorted(daily, key=lambda name: (name != PERFECT, round(total[name], 2))):
        policy_days = days[days["policy"] == policy]
        sums: dict[str, float] = defaultdict(float, policy_days.select_dtypes("number").sum())
        deliverable_kwh, banded_steps = sums["deliverable_charging_kwh"], sums["banded_steps"]
        offered = sums["sessions"] * (policy not in (UNCONTROLLED, PERFECT))
        results[policy] = PolicyResult(
            cost=total[policy],
            energy_cost=energy[policy].sum(),
            peak_charge=sums[_PEAK_COLUMN],
            demand_charges={
                name: ChargeResult(amount=sums[AMOUNT + name], kw=policy_days[BILLED_KW + name].max())
                for name in (column.removeprefix(AMOUNT) for column in days.columns if column.startswith(AMOUNT))
            },
            components={
                item: amount for item, amount in components.loc[policy].sum().items() if abs(amount) > SOLVER_NOISE
            },
            captured=(total[UNCONTROLLED] - total[policy]) / possible_saving
            if possible_saving > _HALF_A_CENT
            else None,
            above_default=_difference(daily[policy] - daily[DEFAULT], blocks),
            cost_at_imbalance_prices=total[policy] + sums["settled"] if sums["settled_days"] else None,
            shortfall_kwh=sums["shortfall_kwh"],
            delivered=1 - sums["undelivered_charging_kwh"] / deliverable_kwh if deliverable_kwh else None,
            violations=round(sums["violations"]),
            overruns=round(sums["overruns"]),
            sessions=round(sums["sessions"]),
            sessions_short=round(sums["sessions_short"]),
            changes_per_session=sums["changes"] / offered if offered else None,
            pauses_per_session=sums["pauses"] / offered if offered else None,
            seldom_paused=1 - sums["often_paused"] / offered if offered else None,
            fallback_steps=round(sums["fallback_steps"]),
            peak_kw=policy_days["peak_kw"].max(),
            mean_day=single_days[policy].mean(),
            worst_day=single_days[policy].max(),
            cvar=tail_mean(single_days[policy].to_numpy()),
            coverage=sums["covered_steps"] / banded_steps if banded_steps else None,
            battery_cycles=sums["cycles"],
            solve_seconds=sums["plan_seconds"] + sums["control_seconds"],
        )
    return results


def caveats(days: pd.DataFrame) -> list[str]:
    """What the intervals cannot show. Drawn by week or day, each draw holds the same peak, spread over its month."""
    months = months_played(days)
    if months >= _FEWEST_BLOCKS or _PEAK_COLUMN not in days or not days[_PEAK_COLUMN].any():
        return []
    return [
        f"One day a month decides the peak charge, and this period has {counted(months, 'month')}. The intervals "
        f"leave most of that chance out, and the ranking may be luck. "
        f"Replay at least {_FEWEST_BLOCKS} months before you rely on it."
    ]


def partly_played_months(days: pd.DataFrame) -> list[str]:
    """A warning if a whole month's peak charge stands beside the energy of far fewer days."""
    played = _month_by_day(days)
    calendar_days = sum(month.days for month in set(played))
    if len(played) >= _NEARLY_WHOLE * calendar_days or not np.any(days.get(_PEAK_COLUMN, 0.0)):
        return []
    return [
        f"Cost and the share captured hold the energy of {counted(len(played), 'day')} and the peak charge of "
        f"{calendar_days}, which gives the peak too much weight. Read the two apart, or replay whole months."
    ]


def tail_mean(amounts: Floats) -> float:
    """The mean of the highest `TAIL` of equally likely amounts."""
    shares = np.diff(np.minimum(np.arange(len(amounts) + 1) / len(amounts), TAIL))
    return float(np.sort(amounts)[::-1] @ shares / TAIL)


def recommend(days: pd.DataFrame, site_settings: PlanSettings) -> Recommendation:
    """The cheapest policy of the earlier days, if it also beats the site's settings on the later ones."""
    violations = days.groupby("policy")["violations"].sum()
    # Here a peak is charged on the day that set it, so that the earlier days know nothing of the later ones.
    daily = _by_day(day_costs(days)).drop(columns=[UNCONTROLLED, PERFECT, RULE], errors="ignore")
    daily = daily[[DEFAULT, *(name for name in daily if name != DEFAULT and violations[name] <= violations[DEFAULT])]]
    months = pd.Index([month.first_month for month in _month_by_day(days)])
    split = months.searchsorted(months.unique()[months.nunique() // 2]) if months.nunique() > 1 else len(daily) // 2
    policy, confirmed = DEFAULT, False
    reason = "One day is too few to choose on, so the site's own settings stand."
    if split:
        earlier, later = daily[:split].sum().round(2), daily[split:].sum().round(2)
        chosen, best = str(earlier.idxmin()), str(later.idxmin())
        policy = chosen if later[chosen] <= later[DEFAULT] else DEFAULT
        confirmed = later[chosen] <= later[best]
        reason = f"{chosen} was the cheapest until {daily.index[split - 1]:%Y-%m-%d}"
        if confirmed:
            reason += ", and again on the days after."
        elif policy != chosen:
            reason += ", but dearer than the default on the days after, so the site's own settings stand."
        else:
            reason += f". On the days after, {best} was cheaper by {later[chosen] - later[best]:,.2f}."
        if _PEAK_COLUMN in days:
            reason += " In this comparison a peak is charged on the day that set it."
    totals = day_costs(days).sum(axis=1).groupby("policy").sum()
    if RULE in totals and (dearer := totals[policy] - totals[RULE]) > _HALF_A_CENT:
        reason += f" Ordinary load management, the policy rule, was cheaper still, by {dearer:,.2f}."
    block = plan_block(settings_of(policy, site_settings) or site_settings)
    return Recommendation(policy=policy, confirmed=bool(confirmed), reason=reason, plan=block)


def _by_day(components: pd.DataFrame) -> pd.DataFrame:
    total = components.sum(axis=1).groupby(["day", "policy"]).sum().unstack("policy")
    return total[components.index.unique("policy")]


def _blocks(month_by_day: pd.Series) -> pd.Index:
    """Days depend on one another, through the peak above all. So months or weeks are drawn if there are enough."""
    days = pd.DatetimeIndex(month_by_day.index)
    spans = pd.Index([month.first_month for month in month_by_day]), days.to_period("W")
    return next((span for span in spans if span.nunique() >= _FEWEST_BLOCKS), days)


def _difference(by_day: pd.Series, blocks: pd.Index) -> Difference:
    amounts, days = (by_day.groupby(blocks).agg(how).to_numpy() for how in ("sum", "size"))
    drawn = np.random.default_rng(0).integers(len(days), size=(_RESAMPLES, len(days)))
    # Blocks differ in length, so each draw is scaled to the period's days.
    low, high = np.quantile(amounts[drawn].sum(axis=1) / days[drawn].sum(axis=1), _INTERVAL_QUANTILES) * len(by_day)
    return Difference(amount=amounts.sum(), low=low, high=high)
