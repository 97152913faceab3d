"""Writes a known series as exports do, in a random mix of layout, zone, stamp, unit, separator and encoding.

It uses only the standard library's clocks, and nothing of the readers.
"""

import csv
import datetime as dt
import io
import json
from dataclasses import dataclass, field
from itertools import groupby, pairwise
from zoneinfo import ZoneInfo

CLOCK_CHANGES = {
    "Europe/Berlin": ("2026-03-29", "2026-10-25"),
    "Europe/London": ("2026-03-29", "2026-10-25"),
    "America/Los_Angeles": ("2026-03-08", "2026-11-01"),
    "Australia/Sydney": ("2026-10-04", "2026-04-05"),
    "Asia/Kolkata": (),
}
UNITS_PER_KILO = {"kW": 1, "W": 1000, "MW": 0.001, "kWh": 1, "Wh": 1000}


@dataclass
class Export:
    site_zone: str
    step: dt.timedelta
    starts: list
    """In the zone of the file's clock."""
    kw: list
    unit: str
    withheld: dict = field(default_factory=dict)
    """What the file does not say, as the keys that would."""
    keys: dict = field(default_factory=dict)
    title: list = field(default_factory=list)
    date_form: str = "%Y-%m-%d"
    content: bytes = b""

    @property
    def values(self):
        hours = self.step / dt.timedelta(hours=1) if self.unit.endswith("h") else 1
        return [round(kw * hours * UNITS_PER_KILO[self.unit], 9) for kw in self.kw]

    @property
    def rows(self):
        return list(zip(self.starts, self.values, strict=True))

    @property
    def days(self):
        return [
            (day.strftime(self.date_form), list(rows)) for day, rows in groupby(self.rows, lambda row: row[0].date())
        ]

    def end_of(self, start):
        return (start.astimezone(dt.UTC) + self.step).astimezone(start.tzinfo)

    def stamp(self, moment):
        return moment.strftime(f"{self.date_form} %H:%M")


def stamps(export, rng):
    """A stamp that starts or ends its interval, by the new clock or the old one."""
    heading, moments = "Zeitpunkt", export.starts
    if rng.random() < 0.6:
        by_old_clock = rng.random() < 0.5
        moments = [start + export.step if by_old_clock else export.end_of(start) for start in export.starts]
        told = rng.choice(("heading", "title", "not"))
        heading = "Interval end" if told == "heading" else heading
        export.title += [["Time stamps: end of interval"]] * (told == "title")
        export.withheld |= {"stamp": "end"} if told == "not" else {}
    rows = [[export.stamp(moment), value] for moment, value in zip(moments, export.values, strict=True)]
    return [[heading, None], *rows[:: rng.choice((1, -1))]]


def offsets(export, rng):
    form = rng.choice(("%Y-%m-%dT%H:%M:%S%z", "%Y-%m-%d %H:%M:%S %Z%z"))
    return [["Zeitpunkt", None], *([start.strftime(form), value] for start, value in export.rows)]


def readings(export, rng):
    export.unit = rng.choice(("kWh", "Wh"))
    counts = [5000.0]
    for value in export.values:
        counts.append(round(counts[-1] + value, 6))
    moments = map(export.stamp, [*export.starts, export.end_of(export.starts[-1])])
    if rng.random() < 0.5:
        export.withheld["cumulative"] = True
        return [["Zeitpunkt", None], *map(list, zip(moments, counts, strict=True))]
    export.keys["column"] = "Wärmepumpe"
    return [["Zeitpunkt", None, "Meter reading"], *map(list, zip(moments, ["", *export.values], counts, strict=True))]


def blocks_with_totals(export, rng):
    table = []
    for day, rows in export.days:
        table += [[f"Day {day}"], ["Von", "Bis", None]]
        total = round(sum(value for _, value in rows), 9)
        table.append([export.stamp(rows[0][0]), export.stamp(export.end_of(rows[-1][0])), total])
        table += [[export.stamp(start), export.stamp(export.end_of(start)), value] for start, value in rows]
    return table[1:]


def registers(export, rng):
    export.keys["where"] = {"Tarif": ("HT", "NT")}
    take_turns, table = rng.random() < 0.5, [["Von", "Tarif", None]]
    for start, value in export.rows:
        parts = {"HT" if 6 <= start.hour < 22 else "NT": value} if take_turns else {"HT": value / 4, "NT": value * 0.75}
        table += [[export.stamp(start), name, round(part, 12)] for name, part in parts.items()]
    return table


def periods(export, rng):
    rows = [[day, number, value] for day, rows in export.days for number, (_, value) in enumerate(rows, 1)]
    return [["Date", "Settlement period", None], *rows]


def hours_and_intervals(export, rng):
    by_clock, per_hour = rng.random() < 0.5, dt.timedelta(hours=1) // export.step
    table = [["Date", "Delivery hour", "Interval", None]]
    for day, rows in export.days:
        for index, (start, value) in enumerate(rows):
            table.append([day, 1 + (start.hour if by_clock else index // per_hour), 1 + index % per_hour, value])
    return table if per_hour > 1 else [row[:2] + row[3:] for row in table]


def ranges(export, rng):
    form = "%H" if export.step == dt.timedelta(hours=1) else "%H:%M"
    rows = [
        [day, f"{start:{form}} - {start + export.step:{form}}", value]
        for day, rows in export.days
        for start, value in rows
    ]
    return [["Date", "Hours", None], *rows]


def across(export, rng):
    """A row for each day, whose values follow each other whatever its length."""
    per_day = dt.timedelta(days=1) // export.step
    clocks = [f"{dt.datetime(2026, 1, 1) + index * export.step:%H:%M}" for index in range(per_day + 1)]
    headings = rng.choice(
        (
            clocks[:-1],
            [f"[{clock}]" for clock in [*clocks[1:-1], "24:00"]],
            [f"{start}-{end}" for start, end in pairwise(clocks)],
            list(range(1, per_day + 1)),
            [f"H{number}" for number in range(1, per_day * 25 // 24 + 1)],
        )
    )
    rows = [[day, *(value for _, value in rows)] for day, rows in export.days]
    return [["Date", *headings], *(row + [""] * (len(headings) + 1 - len(row)) for row in rows)]


def as_csv(export, table, rng):
    """The table's heading None becomes that of the values. Zone and unit are each told in one of several ways."""
    if export.starts[0].tzinfo is dt.UTC:
        if rng.random() < 0.5:
            export.title.append(rng.choice((["Time zone", "UTC"], ["# Time reference: Universal time (UT)"])))
        else:
            table = [[f"{row[0]} (UTC)", *row[1:]] if row == table[0] else row for row in table]
    told = rng.choice(("heading", "heading", "title", "not") if None in table[0] else ("title", "not"))
    export.title += [rng.choice((["Unit", export.unit], [f"All values in {export.unit}"]))] * (told == "title")
    export.withheld |= {"unit": export.unit} if told == "not" else {}
    heading = f"Wärmepumpe [{export.unit}]" if told == "heading" else "Wärmepumpe"
    separator = rng.choice(",;\t|")
    mark = "." if separator == "," else rng.choice(".,")

    def cell(value):
        if isinstance(value, float):
            return f"{value:.12f}".rstrip("0").rstrip(".").replace(".", mark)
        return heading if value is None else value

    text = io.StringIO()
    quoting = rng.choice((csv.QUOTE_MINIMAL, csv.QUOTE_ALL))
    csv.writer(text, delimiter=separator, quoting=quoting).writerows(map(cell, row) for row in export.title + table)
    lines = text.getvalue().splitlines()
    if rng.random() < 0.15:
        lines = ['"' + line.replace('"', '""') + '"' for line in lines]
    return rng.choice(("\n", "\r\n")).join(lines).encode(rng.choice(("utf-8", "utf-8-sig", "utf-16", "cp1252")))


def nested_json(export, rng):
    days = [
        {"date": day, "values": [{"at": export.stamp(start), "value": value} for start, value in rows]}
        for day, rows in export.days
    ]
    about = {"timeZone": str(export.starts[0].tzinfo)}
    (about if rng.random() < 0.7 else export.withheld)["unit"] = export.unit
    return json.dumps({"site": {**about, "meters": [{"type": "Consumption", "days": days}]}}).encode()


def nem12(export, rng):
    export.unit = rng.choice(("kWh", "Wh"))
    lines = ["100,NEM12,202612010000,A,B"]
    for suffix, share in (("B1", 0.5), ("E1", 0.25), ("E2", 0.75)):
        lines.append(f"200,N1,B1E1E2,1,{suffix},,M1,{export.unit.upper()},{export.step.seconds // 60},")
        for _, rows in export.days:
            lines.append(f"300,{rows[0][0]:%Y%m%d},{','.join(str(value * share) for _, value in rows)},A,,,,")
    return "\r\n".join([*lines, "900"]).replace(",", rng.choice(",;")).encode()


def green_button(export, rng):
    """In mWh. The reading types come first, so that only the links tell the two directions apart."""
    export.unit, types, blocks = "Wh", "", ""
    for direction, share in rng.sample([(1, 1), (19, 0.5)], 2):
        types += (
            f'<entry><link rel="self" href="/Type/{direction}"/><content><ReadingType><uom>72</uom><flowDirection>'
            f"{direction}</flowDirection><powerOfTenMultiplier>-3</powerOfTenMultiplier></ReadingType></content></entry>"
            f'<entry><link rel="related" href="/Type/{direction}"/><link rel="related" href="/{direction}/Blocks"/>'
            "<content><MeterReading/></content></entry>"
        )
        blocks += f'<entry><link rel="up" href="/{direction}/Blocks"/><content><IntervalBlock>'
        for start, value in export.rows:
            blocks += (
                f"<IntervalReading><timePeriod><duration>{export.step.seconds}</duration><start>{start.timestamp():.0f}"
                f"</start></timePeriod><value>{value * share * 1000:.0f}</value></IntervalReading>"
            )
        blocks += "</IntervalBlock></content></entry>"
    return f'<feed xmlns="http://www.w3.org/2005/Atom">{types}{blocks}</feed>'.encode()


TABLES = (stamps, offsets, readings, blocks_with_totals, registers, periods, hours_and_intervals, ranges, across)
LAYOUTS = (*TABLES, nested_json, nem12, green_button)


def written(layout, rng):
    """Three whole days of random power, around a clock change more often than not."""
    site_zone = rng.choice(list(CLOCK_CHANGES))
    middle = dt.datetime.fromisoformat(rng.choice((*CLOCK_CHANGES[site_zone], "2026-06-10")))
    clock = rng.choice((ZoneInfo(site_zone),) * 3 + (dt.UTC,))
    clock = dt.timezone(dt.timedelta(hours=10)) if layout is nem12 else clock
    first, last = ((middle + dt.timedelta(days)).replace(tzinfo=clock).astimezone(dt.UTC) for days in (-1, 2))
    step = dt.timedelta(minutes=rng.choice((15, 30, 60)))
    starts = [(first + index * step).astimezone(clock) for index in range((last - first) // step)]
    kw = [rng.randint(200, 9000) / 100 for _ in starts]
    export = Export(site_zone, step, starts, kw, rng.choice(list(UNITS_PER_KILO)))
    export.date_form = rng.choice(("%Y-%m-%d", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y"))
    if layout in (periods, hours_and_intervals, ranges, across) and clock is not dt.UTC:
        export.withheld["timezone"] = site_zone
    content = layout(export, rng)
    export.content = as_csv(export, content, rng) if layout in TABLES else content
    return export
