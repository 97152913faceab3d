"""The ENTSO-E Transparency Platform: its CSV layouts and the XML of its web service."""

import re
from dataclasses import dataclass, replace
from typing import NamedTuple
from xml.etree.ElementTree import Element

import numpy as np
import pandas as pd
import pyarrow as pa

from ....models.core.arrays import Floats
from ....models.core.errors import BadInput
from ....models.core.schema.sources import Kind
from ....models.core.timeline import to_stamps
from ..tables import limits
from ..tables.sheet import FileFormat, Sheet
from ..tables.typed import sheet_of
from ..tables.words import PLAIN_SERIES, fold, quoted

_QUARTER_HOURS_FROM = pd.Timestamp("2025-09-30T22:00Z").timestamp()
"""When the coupled day-ahead market went from hours to quarter-hours."""
_SEQUENCE = "classificationSequence_AttributeInstanceComponent.position"
_LONGEST_REASON = 300
"""Characters of the platform's own explanation that a message repeats."""
_LONGEST_FIELD = 40
"""Characters that are kept of a value, unit or area, since each may be copied into many rows."""
_COLUMN_COUNT = 5
"""Of the table that a document becomes: start, end, value, unit and area."""


def table(sheet: Sheet, kind: Kind) -> Sheet | None:
    """A CSV download, known by its column of market time units (MTU)."""
    if not any(heading.upper().startswith("MTU (") for heading in sheet.cells):
        return None
    if sequence := sheet.find("Sequence"):
        labels = sheet.labels(sequence)
        coupled = [label for label in labels if re.search(r"without|\b1$", fold(label))]
        if coupled and len(coupled) < len(labels):
            sheet = sheet[sheet.having(sequence, coupled)]
            sheet = sheet.noting("Of several auctions, sequence 1, the coupled market. Set where for another.")
    prices = tuple(heading for heading in sheet.cells if fold(heading).startswith("day-ahead price"))
    return sheet.known_as("ENTSO-E", replace(sheet.format, day_first=True, usual_columns={"price": prices[:1]}))


class _AuctionRank(NamedTuple):
    """Orders the auctions for the same hours. The lowest is the coupled day-ahead auction."""

    is_intraday: bool
    sequence: int
    has_other_step: bool
    """Whether its step differs from that of the coupled market at the time."""


@dataclass(frozen=True, eq=False)
class _AuctionPeriod:
    """A `Period` element: one auction's values in equal steps."""

    area: str
    unit: str
    rank: _AuctionRank
    start: Floats
    step_seconds: float
    values: list[str]


def from_xml(name: str, root: Element) -> Sheet:
    """A market document as a table. An acknowledgement that there is no data gives an empty one."""
    file_format = FileFormat("ENTSO-E XML", decimal=".")
    if root.tag == "Acknowledgement_MarketDocument":
        code, reason = _text(root, "Reason/code"), _text(root, "Reason/text")
        if not reason.startswith("No matching data found"):
            raise BadInput(
                f"{name}: ENTSO-E refused the request: {reason[:_LONGEST_REASON]!r}. Check the zone and the period."
            )
        return sheet_of(name, {}, file_format).noting(
            f"ENTSO-E answered with reason {quoted(code)}: {reason[:_LONGEST_REASON]!r}."
        )
    if not root.tag.endswith("_MarketDocument"):
        raise BadInput(f"{name}: is XML, but neither ENTSO-E's nor Green Button's ({quoted(root.tag)}). {PLAIN_SERIES}")
    if sum(1 for _ in root.iter("Period")) > limits.MAX_PERIODS:
        raise BadInput(f"{name}: has more than the limit of {limits.MAX_PERIODS:,} periods. Export a shorter time.")
    periods: list[_AuctionPeriod] = []
    rows = 0
    for series in root.iter("TimeSeries"):
        for element in series.iter("Period"):
            periods.append(_period(name, series, element, rows))
            rows += len(periods[-1].start)

    kept = _best_auctions(periods)
    start = np.concatenate([[], *(period.start for period in kept)])
    columns = {
        "start": pa.array(to_stamps(start)),
        "end": pa.array(to_stamps(np.concatenate([[], *(period.start + period.step_seconds for period in kept)]))),
        "value": [value for period in kept for value in period.values],
        "unit": [period.unit for period in kept for _ in period.values],
        "area": [period.area for period in kept for _ in period.values],
    }
    sheet = sheet_of(name, columns, file_format)
    return sheet.noting("Of several auctions, the coupled day-ahead market.") if len(kept) < len(periods) else sheet


def _best_auctions(periods: list[_AuctionPeriod]) -> list[_AuctionPeriod]:
    """The periods that no period of a better rank overlaps in the same area."""
    ranks = {rank: place for place, rank in enumerate(sorted({period.rank for period in periods}))}
    rank = np.array([ranks[period.rank] for period in periods])
    area = np.unique([period.area for period in periods], return_inverse=True)[1]
    start = np.array([period.start[0] for period in periods])
    end = np.array([period.start[-1] + period.step_seconds for period in periods])
    return [
        period
        for index, period in enumerate(periods)
        if not ((rank < rank[index]) & (area == area[index]) & (start < end[index]) & (end > start[index])).any()
    ]


def _text(element: Element, path: str) -> str:
    return (element.findtext(path) or "").strip()


def _period(name: str, series: Element, period: Element, rows_before: int) -> _AuctionPeriod:
    place = f"{name}, time series {quoted(_text(series, 'mRID'))}"
    try:
        start, end = (pd.Timestamp(_text(period, f"timeInterval/{edge}")).timestamp() for edge in ("start", "end"))
        resolution = re.fullmatch(r"PT(\d{1,4})([MH])", _text(period, "resolution"))
        step_seconds = int(resolution[1]) * (60 if resolution[2] == "M" else 3600) if resolution else 0
        count = int((end - start) // step_seconds)
        points = [
            (int(_text(point, "position")), _text(point, "price.amount") or _text(point, "quantity"))
            for point in period.iter("Point")
        ]
        sequence = int(_text(series, _SEQUENCE) or 1)
    except (ValueError, ZeroDivisionError, OverflowError):
        raise BadInput(f"{place}: its period, resolution or positions cannot be read. Download it again.") from None
    limits.check_shape(name, rows_before + count, _COLUMN_COUNT)
    given = dict(points)
    if count < 1 or len(given) < len(points) or not all(1 <= position <= count for position in given):
        raise BadInput(f"{place}: its points do not fit its period. Download it again.")

    # Curve type A03 leaves out a point that equals the one before.
    carried, values = _text(series, "curveType") == "A03", [""]
    for position in range(1, count + 1):
        values.append(given.get(position, values[-1] if carried else "")[:_LONGEST_FIELD])
    energy_unit = _text(series, "price_Measure_Unit.name")
    unit = (
        f"{_text(series, 'currency_Unit.name')}/{energy_unit}"
        if energy_unit
        else _text(series, "quantity_Measure_Unit.name")
    )
    intraday = _text(series, "contract_MarketAgreement.type") not in ("", "A01")
    coupled_step = 900 if start >= _QUARTER_HOURS_FROM else 3600
    rank = _AuctionRank(intraday, sequence, step_seconds != coupled_step)
    area = _text(series, "in_Domain.mRID")[:_LONGEST_FIELD]
    return _AuctionPeriod(
        area,
        unit.replace("MAW", "MW")[:_LONGEST_FIELD],
        rank,
        start + step_seconds * np.arange(count),
        step_seconds,
        values[1:],
    )
