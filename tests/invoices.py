"""Random demand charges, and what a clerk with a calendar would bill for them. It uses nothing of the package."""

import datetime as dt
from collections import defaultdict


def random_charges(rng, step_minutes, *, ratchets=True):
    """As the site file writes them. Their prices rise from tier to tier."""

    def maybe(chance=0.4):
        return rng.random() < chance

    def number(low, high):
        return round(float(rng.uniform(low, high)), 2)

    def hours():
        return [f"{hour:02}:00" for hour in rng.choice(24, 2, replace=False)]

    charges = []
    for name in ("first", "second", "third")[: rng.integers(1, 4)]:
        charge = {"name": name, "price_per_kw": number(1, 12), "so_far_kw": number(0, 45)}
        if maybe(0.2):
            charge["period"] = "year"
        else:
            if maybe():
                charge["price_per_kw"] = [number(1, 12) for _ in range(12)]
            if ratchets and maybe():
                months = int(rng.choice([1, 2, 11]))
                charge["ratchet"] = {"share": number(0.5, 1), "months": months, "earlier_kw": number(0, 60)}
        if maybe(0.6):
            charge["hours"] = hours() if maybe(0.7) else [hours(), hours()]
        if maybe():
            charge["days"] = str(rng.choice(["weekdays", "weekends"]))
        if maybe(0.3):
            charge["months"] = sorted(int(month) for month in rng.choice(12, 8, replace=False) + 1)
        if maybe(0.2):
            charge["also"] = [{"days": "weekends", "hours": hours()}]
        if maybe(0.6):
            charge["window_minutes"] = int(rng.choice([size for size in (15, 30, 60) if size >= step_minutes]))
        if maybe():
            charge["above_kw"] = number(5, 40)
        if maybe(0.3):
            charge["tiers"] = [{"above_kw": number(41, 55), "price_per_kw": number(12, 20)}]
        if maybe(0.3):
            charge["top_days"] = int(rng.integers(2, 5))
        charges.append(charge)
    return charges


def demand_bill(charge, readings, step_minutes, billing_day=1, holidays=(), new_period_kw=0.0):
    """The sum over all periods that `readings`, which are (local time, kW) for each step, touch."""
    windows = defaultdict(list)
    size = charge.get("window_minutes", step_minutes)
    for time, kw in readings:
        windows[time.date(), time.hour, time.minute // size * size, time.utcoffset()].append(max(kw, 0))
    daily = defaultdict(dict)
    for (day, hour, minute, _), values in windows.items():
        clock = f"{hour:02}:{minute:02}"
        counts = any(_counts(times, day, clock, holidays) for times in (charge, *charge.get("also", ())))
        days = daily[_period(day, billing_day, charge.get("period"))]
        days[day] = max(days.get(day, 0), counts * sum(values) / len(values))

    ratchet, top = charge.get("ratchet", {"share": 0, "months": 1}), charge.get("top_days", 1)
    peaks, total = [ratchet.get("earlier_kw", 0)], 0
    for number, (first, days) in enumerate(daily.items()):
        before = [new_period_kw if number else charge.get("so_far_kw", 0)] * top
        peak = sum(sorted([*days.values(), *before])[-top:]) / top
        billed = max(peak, ratchet["share"] * max(peaks[-ratchet["months"] :]))
        peaks.append(peak)
        total += _amount(charge, first, billed)
    return total


def _counts(times, day, clock, holidays):
    rests = day.weekday() >= 5 or day in holidays
    hours = times.get("hours", ["00:00", "24:00"])
    pairs = [hours] if isinstance(hours[0], str) else hours
    return (
        day.month in times.get("months", range(1, 13))
        and {"all": True, "weekdays": not rests, "weekends": rests}[times.get("days", "all")]
        and any(begin <= clock < end if begin < end else not end <= clock < begin for begin, end in pairs)
    )


def _period(day, billing_day, length):
    while day.day != billing_day or (length == "year" and day.month != 1):
        day -= dt.timedelta(1)
    return day


def _amount(charge, first, kw):
    days = [first]
    while (day := days[-1] + dt.timedelta(1)).day != first.day:
        days.append(day)
    listed = {month for times in (charge, *charge.get("also", ())) for month in times.get("months", range(1, 13))}
    if charge.get("period") != "year" and not any(day.month in listed for day in days):
        return 0
    total = 0
    for part in reversed([charge, *charge.get("tiers", ())]):
        price = part["price_per_kw"]
        price = price[days[len(days) // 2].month - 1] if isinstance(price, list) else price
        total += price * max(kw - part.get("above_kw", 0), 0)
        kw = min(kw, part.get("above_kw", 0))
    return total
