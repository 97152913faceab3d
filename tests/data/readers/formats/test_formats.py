"""What the recognised formats can hold that the real samples do not."""

import json
from pathlib import Path

import pandas as pd
import pvlib
import pytest

from chargeahead.models.core.errors import BadInput


def entsoe(*series):
    def one(sequence, minutes, curve, points):
        return (
            "<TimeSeries><currency_Unit.name>EUR</currency_Unit.name>"
            f"<price_Measure_Unit.name>MWH</price_Measure_Unit.name><curveType>{curve}</curveType>"
            f"<classificationSequence_AttributeInstanceComponent.position>{sequence}"
            "</classificationSequence_AttributeInstanceComponent.position><Period>"
            "<timeInterval><start>2026-06-10T00:00Z</start><end>2026-06-10T01:00Z</end></timeInterval>"
            f"<resolution>PT{minutes}M</resolution>"
            + "".join(
                f"<Point><position>{n}</position><price.amount>{p}</price.amount></Point>" for n, p in points.items()
            )
            + "</Period></TimeSeries>"
        )

    return f"<Publication_MarketDocument>{''.join(one(*each) for each in series)}</Publication_MarketDocument>"


def test_entsoe_xml_takes_one_auction_and_carries_only_curve_a03(series):
    both = entsoe((2, 60, "A03", {1: 999}), (1, 15, "A03", {1: 10, 3: 30}))
    assert series(both, "price").frame["value"].tolist() == [0.01, 0.01, 0.03, 0.03]
    assert series(entsoe((1, 15, "A01", {1: 10, 3: 30})), "price").frame["value"].tolist() == [0.01, 0.03]
    with pytest.raises(BadInput, match="do not fit"):
        series(entsoe((1, 15, "A03", {5: 10})), "price")


def test_entsoe_csv_never_adds_sequences(series):
    content = "MTU (UTC),Sequence,Day-ahead Price (EUR/MWh)\n" + "".join(
        f"01/02/2026 00:00:00 - 01/02/2026 00:15:00,Sequence {number},{number}0\n" for number in (2, 1)
    )
    assert series(content, "price").frame.to_numpy().tolist() == [
        [pd.Timestamp("2026-02-01 00:00Z"), pd.Timestamp("2026-02-01 00:15Z"), 0.01]
    ]
    assert series(content, "price", where={"Sequence": "Sequence 2"}).frame["value"].tolist() == [0.02]


def test_fluvius_in_dutch_with_no_consumption(series):
    content = (
        "Van (datum);Van (tijdstip);Tot (datum);Tot (tijdstip);EAN-code;Register;Volume;Eenheid;Validatiestatus\n"
        "01-02-2026;00:00:00;01-02-2026;00:15:00;1;Afname Nacht;1,250;kWh;Uitgelezen\n"
        "01-02-2026;00:00:00;01-02-2026;00:15:00;1;Injectie Nacht;0,100;kWh;Uitgelezen\n"
        "01-02-2026;00:15:00;01-02-2026;00:30:00;1;Afname Dag;;kWh;Geen verbruik\n"
    )
    frame = series(content, site=None).frame
    assert (frame["time"][0], frame["value"].tolist()) == (pd.Timestamp("2026-01-31 23:00Z"), [5, 0])


def test_green_button_saved_again_with_the_day_first(series):
    # Its own order of day and month once overrode what the dates showed.
    hours = pd.date_range("2026-07-04", periods=48, freq="h")
    rows = "".join(f"Electric usage,{hour:%d/%m/%Y,%H:%M},{hour:%H}:59,2,1\n" for hour in hours)
    frame = series("TYPE,DATE,START TIME,END TIME,IMPORT (kWh),EXPORT (kWh)\n" + rows, site="UTC").frame
    assert (frame["end"].iloc[-1], set(frame["value"])) == (pd.Timestamp("2026-07-06 00:00Z"), {2})


def test_home_assistant_states_hold_until_the_next(series):
    states = [
        ("pump", 500, "00:07"),
        ("pump", "unavailable", "00:20"),
        ("pump", 100, "00:21"),
        ("pump", 0, "03:00"),
        ("fan", 1, "00:00"),
    ]
    content = "entity_id,state,last_changed\n" + "".join(
        f"sensor.{n},{v},2026-06-10T{t}:00.000Z\n" for n, v, t in states
    )
    with pytest.raises(BadInput, match=r"'sensor\.pump', 'sensor\.fan'"):
        series(content)
    with pytest.raises(BadInput, match="Set unit"):
        series(content, column="pump")
    frame = series(content, column="sensor.pump", unit="W").frame
    assert (frame["value"].tolist(), frame["end"].dt.strftime("%H:%M").tolist()) == ([0.5, 0.1], ["00:20", "03:00"])


def test_open_meteo_csv_has_one_offset_and_radiation_before_its_stamp(series):
    content = (
        "latitude,longitude,elevation,utc_offset_seconds,timezone\n28.6,77.2,214.0,19800,Asia/Kolkata\n\n"
        "time,wind_speed_10m (km/h),shortwave_radiation (W/m²)\n2026-06-10T12:00,36,800\n2026-06-10T13:00,18,700\n"
    )
    sun, wind = (series(content, kind).frame.iloc[0] for kind in ("irradiance", "wind_speed"))
    assert (sun["time"], sun["value"]) == (pd.Timestamp("2026-06-10 05:30Z"), 800)
    assert (wind["time"], wind["value"]) == (pd.Timestamp("2026-06-10 06:30Z"), pytest.approx(10))


def test_a_typical_year_is_laid_onto_the_span(series):
    content = (Path(pvlib.__file__).parent / "data" / "723170TYA.CSV").read_text()
    span = (pd.Timestamp("2027-12-31 05:00Z"), pd.Timestamp("2028-03-02 05:00Z"))
    frame = series(content, "irradiance", span=span).frame
    assert frame["time"].tolist() == list(pd.date_range(*span, freq="h", inclusive="left"))

    def written(date):
        return [float(line.split(",")[4]) for line in content.splitlines() if line.startswith(date)]

    days = frame["value"].to_numpy().reshape(-1, 24).tolist()
    assert [days[0], days[1], *days[-3:]] == [written(date) for date in ("12/31", "01/01", "02/28", "02/28", "03/01")]
    with pytest.raises(BadInput, match="layout was changed"):
        series(content[:5000].replace(",", ";"), "irradiance", column="GHI")


def test_acn_json(sessions):
    first = {
        "sessionID": "1_2",
        "stationID": "2-39",
        "connectionTime": "Mon, 25 Mar 2019 16:24:42 GMT",
        "disconnectTime": "Tue, 26 Mar 2019 01:00:00 GMT",
        "doneChargingTime": None,
        "kWhDelivered": 7.125,
        "userInputs": [
            {"kWhRequested": 20, "requestedDeparture": "Mon, 25 Mar 2019 23:00:00 GMT"},
            {"kWhRequested": 9},
        ],
    }
    frame = sessions(json.dumps({"_items": [first, first | {"sessionID": "1_3", "userInputs": None}]}), site=None).frame
    assert frame.iloc[0].to_dict() == {
        "session": "1_2",
        "arrival": pd.Timestamp("2019-03-25 16:24:42Z"),
        "departure": pd.Timestamp("2019-03-26 01:00Z"),
        "energy_kwh": 7.125,
        "charger": "2-39",
        "stated_departure": pd.Timestamp("2019-03-25 23:00Z"),
        "stated_energy_kwh": 20,
    }
    assert frame["stated_energy_kwh"].isna().tolist() == [False, True]


def test_ocpi_is_utc_and_a_credit_cancels_its_record(sessions):
    record = {"start_date_time": "2026-06-10T08:00:00", "stop_date_time": "2026-06-10T09:00:00", "total_energy": 5}
    records = [
        record | {"id": "a"},
        record | {"id": "b"},
        record | {"id": "c", "credit": True, "credit_reference_id": "a"},
    ]
    frame = sessions(json.dumps({"data": records, "status_code": 1000})).frame
    assert (frame["session"].tolist(), frame["arrival"][0]) == (["b"], pd.Timestamp("2026-06-10 08:00Z"))
