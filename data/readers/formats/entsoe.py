"""The ENTSO-E Transparency Platform: its CSV layouts and the XML of its web service."""

import re
from dataclasses import dataclass
from xml.etree.ElementTree import Element

import numpy as np
import pandas as pd
import pyarrow as pa

from ....models.core.arrays import Floats
from ....models.core.errors import BadInput
from ....models.core.schema.sources import Kind
from ....models.core.timeline import to_stamps
from ..tables import limits
from ..tables.sheet import Facts, Sheet
from ..tables.typed import sheet_of
from ..tables.words import fold, quoted

_QUARTER_HOURS_FROM = pd.Timestamp("2025-09-30T22:00Z").timestamp()
"""When the coupled day-ahead market went from hours to quarter-hours."""
_SEQUENCE = "classificationSequence_AttributeInstanceComponent.position"


def table(sheet: Sheet, kind: Kind) -> Sheet | None:
    if not any(heading.upper().startswith("MTU (") for heading in sheet.cells):
        return None
    if sequence := sheet.find("Sequence"):
        labels = sheet.labels(sequence)
        coupled = [label for label in labels if re.search(r"without|\b1$", fold(label))]
        if coupled and len(coupled) < len(labels):
            sheet = sheet[sheet.having(sequence, coupled)]
            sheet = sheet.noting("Of several auctions, sequence 1, the coupled market. Set where for another.")
    prices = tuple(heading for heading in sheet.cells if fold(heading).startswith("day-ahead price"))
    return sheet.known_as("ENTSO-E", day_first=True, usual_columns={"price": prices[:1]})


@dataclass(frozen=True, eq=False)
class _Period:
    area: str
    unit: str
    rank: tuple[bool, int, bool]
    """The lowest is the coupled day-ahead auction."""
    start: Floats
    step: float
    values: list[str]


def from_xml(name: str, root: Element) -> Sheet:
    facts = Facts("ENTSO-E XML", decimal=".")
    if root.tag == "Acknowledgement_MarketDocument":
        code, reason = _text(root, "Reason/code"), _text(root, "Reason/text")
        if not reason.startswith("No matching data found"):
            raise BadInput(f"{name}: ENTSO-E refused the request: {reason[:300]!r}. Check the zone and the period.")
        return sheet_of(name, {}, facts).noting(f"ENTSO-E answered with reason {quoted(code)}: {reason[:300]!r}.")
    if not root.tag.endswith("_MarketDocument"):
        raise BadInput(f"{name}: is XML, but not from ENTSO-E ({quoted(root.tag)}). Export it as CSV.")
    if sum(1 for _ in root.iter("Period")) > limits.MAX_PERIODS:
        raise BadInput(f"{name}: has more than the limit of {limits.MAX_PERIODS:,} periods. Export a shorter time.")
    periods: list[_Period] = []
    rows = 0
    for series in root.iter("TimeSeries"):
        for element in series.iter("Period"):
            periods.append(_period(name, series, element, rows))
            rows += len(periods[-1].start)

    kept = _best_auctions(periods)
    start = np.concatenate([[], *(period.start for period in kept)])
    columns = {
        "start": pa.array(to_stamps(start)),
        "end": pa.array(to_stamps(np.concatenate([[], *(period.start + period.step for period in kept)]))),
        "value": [value for period in kept for value in period.values],
        "unit": [period.unit for period in kept for _ in period.values],
        "area": [period.area for period in kept for _ in period.values],
    }
    sheet = sheet_of(name, columns, facts)
    return sheet.noting("Of several auctions, the coupled day-ahead market.") if len(kept) < len(periods) else sheet


def _best_auctions(periods: list[_Period]) -> list[_Period]:
    """The periods that no period of a better rank overlaps in the same area."""
    ranks = {rank: place for place, rank in enumerate(sorted({period.rank for period in periods}))}
    rank = np.array([ranks[period.rank] for period in periods])
    area = np.unique([period.area for period in periods], return_inverse=True)[1]
    start = np.array([period.start[0] for period in periods])
    end = np.array([period.start[-1] + period.step for period in periods])
    return [
        period
        for at, period in enumerate(periods)
        if not ((rank < rank[at]) & (area == area[at]) & (start < end[at]) & (end > start[at])).any()
    ]


def _text(element: Element, path: str) -> str:
    return (element.findtext(path) or "").strip()


def _period(name: str, series: Element, period: Element, rows_before: int) -> _Period:
    place = f"{name}, time series {quoted(_text(series, 'mRID'))}"
    try:
        start, end = (pd.Timestamp(_text(period, f"timeInterval/{edge}")).timestamp() for edge in ("start", "end"))
        resolution = re.fullmatch(r"PT(\d{1,4})([MH])", _text(period, "resolution"))
        step = int(resolution[1]) * (60 if resolution[2] == "M" else 3600) if resolution else 0
        count = int((end - start) // step)
        points = [
            (int(_text(point, "position")), _text(point, "price.amount") or _text(point, "quantity"))
            for point in period.iter("Point")
        ]
        sequence = int(_text(series, _SEQUENCE) or 1)
    except (ValueError, ZeroDivisionError, OverflowError):
        raise BadInput(f"{place}: its period, resolution or positions cannot be read. Download it again.") from None
    limits.check_shape(name, rows_before + count, 5)
    given = dict(points)
    if count < 1 or len(given) < len(points) or not all(1 <= position <= count for position in given):
        raise BadInput(f"{place}: its points do not fit its period. Download it again.")

    # Curve type A03 leaves out a point that equals the one before.
    carried, values = _text(series, "curveType") == "A03", [""]
    for position in range(1, count + 1):
        values.append(given.get(position, values[-1] if carried else "")[:40])
    per = _text(series, "price_Measure_Unit.name")
    unit = f"{_text(series, 'currency_Unit.name')}/{per}" if per else _text(series, "quantity_Measure_Unit.name")
    intraday = _text(series, "contract_MarketAgreement.type") not in ("", "A01")
    rank = (intraday, sequence, step != (900 if start >= _QUARTER_HOURS_FROM else 3600))
    area = _text(series, "in_Domain.mRID")[:40]
    return _Period(area, unit.replace("MAW", "MW")[:40], rank, start + step * np.arange(count), step, values[1:])
