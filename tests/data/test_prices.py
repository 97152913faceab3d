"""Prices that are sums of series, and time-of-use prices by season, holiday and the country's weekend."""

import datetime as dt
import json

import pytest
from sites import plan, problem_of

from chargeahead.data.checking import check_portfolio
from chargeahead.data.ingest import SiteData, sources_of
from chargeahead.data.plan_tables import portable
from chargeahead.data.site_file import load_portfolio
from chargeahead.models.assets.files import SiteFile
from chargeahead.models.core.errors import BadInput
from chargeahead.models.core.inputs import Inputs
from chargeahead.models.core.timeline import Timeline, midnight
from chargeahead.models.forecast import forecast_site
from chargeahead.models.planning.posing import known_series
from chargeahead.models.simulation.backtest.months import true_month
from chargeahead.models.simulation.site_versions import same_assets
from chargeahead.tasks.inputs import late_prices

SUNDAY, MONDAY = dt.date(2026, 6, 7), dt.date(2026, 6, 8)
NETWORK_FEE = '{ time_of_use = { "06:30" = 0.08, "22:00" = 0.04 }, weekend = { "00:00" = 0.01 } }'
SPOT_AND_FEES = f'[{{ file = "spot.csv" }}, 0.02, {NETWORK_FEE}]'
WEEKEND = '{ time_of_use = { "00:00" = 3 }, weekend = { "00:00" = 1 } }'
SEASONAL = """{ time_of_use = { "00:00" = 1 }, weekend = { "00:00" = 2 }, holiday = { "00:00" = 3 }, seasons = [
    { months = [7, 8], time_of_use = { "00:00" = 4 }, weekend = { "00:00" = 5 }, holiday = { "00:00" = 6 } },
    { months = [11], time_of_use = { "08:00" = 7, "20:00" = 8 } },
] }"""


@pytest.fixture
def site_with(tmp_path):
    """Loads a site beside `spot.csv`, which holds Sunday's prices: 0.10 at 00:00, and a cent more each hour."""
    rows = [f"{SUNDAY} {hour:02}:00,{0.10 + hour / 100:.2f}" for hour in range(24)]
    (tmp_path / "spot.csv").write_text("\n".join(["time,price", *rows]))

    def load(price, holidays=None, more="", zone="Europe/Berlin"):
        (tmp_path / "site.toml").write_text(
            f'name = "site"\ntimezone = "{zone}"\nstep_minutes = 60\n'
            + (f'holidays = "{holidays}"\n' if holidays else "")
            + f"[grid]\nimport_limit_kw = 100\nimport_price = {price}\n{more}"
        )
        return load_portfolio(tmp_path / "site.toml").sites[0]

    return load


def inputs_of(site):
    return SiteData.read(site, SUNDAY, MONDAY).inputs


def import_prices(site, first, days=1):
    timeline = Timeline.of_day(first, site.timezone, 60, midnight(first + dt.timedelta(days), site.timezone))
    known, warnings = known_series(site, inputs_of(site), timeline)
    return known.grid.import_price, warnings


def test_the_terms_of_a_price_add_up(site_with):
    prices, warnings = import_prices(site_with(SPOT_AND_FEES), SUNDAY)
    assert prices[[0, 12, 23]] == pytest.approx([0.13, 0.25, 0.36])
    assert warnings == []


def test_two_files_add_up(site_with):
    prices, _ = import_prices(site_with('[{ file = "spot.csv" }, { file = "spot.csv", scale = 0.5 }]'), SUNDAY)
    assert prices[[0, 10]] == pytest.approx([0.15, 0.30])


def test_a_late_spot_price_is_repeated_under_the_fee_of_the_planned_day(site_with):
    prices, (warning,) = import_prices(site_with(SPOT_AND_FEES), MONDAY)
    # Sunday's spot price + 0.02 + Monday's fee, which at 06:00 is half of 0.04 and half of 0.08.
    assert prices[[0, 6, 12]] == pytest.approx([0.16, 0.24, 0.32])
    assert warning.startswith("spot.csv: no grid.import_price[1] for 2026-06-08 00:00")


def test_a_term_with_no_earlier_day_is_named(site_with):
    with pytest.raises(BadInput, match=r"spot.csv: no grid.import_price\[1\] from 2026-06-01 00:00"):
        import_prices(site_with(SPOT_AND_FEES), dt.date(2026, 6, 1))


def test_a_sum_is_late_when_one_of_its_terms_is(site_with):
    site = site_with(SPOT_AND_FEES)
    assert late_prices(site, inputs_of(site), SUNDAY) == []
    assert late_prices(site, inputs_of(site), MONDAY) == ["grid.import_price[1]"]


def test_a_backtest_leaves_out_a_day_that_lacks_a_term(site_with):
    site = site_with(SPOT_AND_FEES, more='[[loads]]\nname = "hall"\nforecast_kw = 10')
    month = true_month(site, inputs_of(site), SUNDAY, MONDAY)
    assert month.warnings == ["2026-06-08: left out, since grid.import_price is missing."]


def test_feeds_and_settled_prices_in_a_sum_are_read_with_their_group(site_with):
    imbalance = '[grid.imbalance]\nshort_premium = 0\nlong_discount = 0\nprice = [{ file = "spot.csv" }, 0.01]'
    site = site_with('[0.02, { service = "energy-charts", bidding_zone = "BE" }]', more=imbalance)
    assert list(sources_of(site, "prices")) == ["grid.import_price[2]"]
    assert list(sources_of(site, "settlement")) == ["imbalance.price[1]"]


def test_a_plan_pays_the_sum():
    grid = {"import_limit_kw": 100, "import_price": [0.1, {"time_of_use": {"06:00": 0.2, "18:00": 0.05}}]}
    planned = plan(problem_of(grid=grid, loads=[{"name": "hall", "forecast_kw": 10}]))
    assert planned.objective == pytest.approx(120 * 0.3 + 120 * 0.15)


def fleet(name, fee):
    return (
        f'[[fleets]]\nname = "{name}"\ncharger_kw = 11\nbooked = {{ file = "cars.csv" }}\ndischarge_fee_per_kwh = {fee}'
    )


def test_a_stored_definition_keeps_its_sums_and_no_folder(site_with, tmp_path):
    fee = '[{ file = "spot.csv" }, 0.01]'
    site = site_with(f"[0.02, {SEASONAL}]", "US", fleet("cars", fee))
    definition = json.dumps(portable(site.model_dump(mode="json", exclude_unset=True)))
    stored = SiteFile.model_validate_json(definition)
    assert tmp_path.name not in definition
    assert stored.grid == site.grid
    assert same_assets(site_with(0.2, more=fleet("vans", fee)), stored) == {"vans": "cars"}


def test_a_fee_may_hold_a_rebate_but_not_add_up_to_less_than_nothing(site_with):
    timeline = Timeline.of_day(SUNDAY, "Europe/Berlin", 60)
    known, _ = known_series(site_with(0.2, more=fleet("cars", "[0.05, -0.02]")), Inputs(), timeline)
    assert known.rows()["cars.discharge_fee_per_kwh"] == pytest.approx([0.03] * 24)
    with pytest.raises(BadInput, match=r"cars\.discharge_fee_per_kwh is negative from 2026-06-07 00:00"):
        known_series(site_with(0.2, more=fleet("cars", "[0.05, -0.06]")), Inputs(), timeline)


@pytest.mark.parametrize(
    ("holidays", "thursday_to_sunday"), [(None, [3, 3, 1, 1]), ("DE", [3, 3, 1, 1]), ("SA", [3, 1, 1, 3])]
)
def test_the_weekend_is_that_of_the_country(site_with, holidays, thursday_to_sunday):
    prices, _ = import_prices(site_with(WEEKEND, holidays, zone="Asia/Riyadh"), dt.date(2026, 6, 11), days=4)
    assert list(prices) == [price for price in thursday_to_sunday for _ in range(24)]


def test_a_load_keeps_the_weekend_of_the_country(site_with):
    site = site_with(0.2, "SA", f'[[loads]]\nname = "hall"\nforecast_kw = {WEEKEND}')
    settings, friday = site.plan, dt.date(2026, 6, 12)
    forecast = forecast_site(site.demands, Inputs(), friday, settings.forecast, 2, settings.seed)
    assert list(forecast.outlook.forecast.power_kw["hall"][:24]) == [1] * 24


@pytest.mark.parametrize(
    ("day", "price"),
    [
        pytest.param("2026-05-26", 1, id="a Tuesday"),
        pytest.param("2026-05-24", 2, id="a Sunday"),
        pytest.param("2026-05-25", 3, id="Memorial Day"),
        pytest.param("2026-07-07", 4, id="a Tuesday in summer"),
        pytest.param("2026-07-05", 5, id="a Sunday in summer"),
        pytest.param("2026-07-04", 6, id="Independence Day on a Saturday"),
        pytest.param("2026-11-26", 7, id="Thanksgiving, in a season with one table"),
    ],
)
def test_a_day_takes_the_table_of_its_season_and_kind(site_with, day, price):
    assert import_prices(site_with(SEASONAL, "US"), dt.date.fromisoformat(day))[0][12] == price


def test_a_season_begins_at_local_midnight_and_follows_a_clock_change(site_with):
    prices, _ = import_prices(site_with(SEASONAL, "US", zone="America/New_York"), dt.date(2026, 10, 31), days=2)
    # A Saturday in October, then a day of 25 hours, nine of them before 08:00.
    assert list(prices) == [2] * 24 + [8] * 9 + [7] * 12 + [8] * 4


def test_without_a_holiday_table_a_holiday_is_priced_as_its_day_of_the_week(site_with):
    christmas_on_a_friday = dt.date(2026, 12, 25)
    assert set(import_prices(site_with(WEEKEND, "DE"), christmas_on_a_friday)[0]) == {3}


def test_check_says_how_a_price_is_understood(site_with, tmp_path):
    site_with(f'[{{ file = "spot.csv" }}, 0.02, {SEASONAL}]', "SA")
    lines = check_portfolio(load_portfolio(tmp_path / "site.toml"), None).lines
    assert {
        "grid.import_price: grid.import_price[1] + grid.import_price[2] + grid.import_price[3]",
        "grid.import_price[1]: spot.csv",
        "grid.import_price[2]: 0.02",
        "grid.import_price[3]: 1 from 00:00; on Friday and Saturday 2 from 00:00; on public holidays 3 from 00:00",
        "In November: 7 from 08:00, 8 from 20:00",
    } <= {line.strip() for line in lines}


@pytest.mark.parametrize(
    ("price", "more", "message"),
    [
        ("[]", "", "grid.import_price: the list is empty"),
        ("[0.1, [0.2]]", "", "grid.import_price[2]: a series is a number or a table"),
        ('[0.1, { file = "spot.csv", colum = "a" }]', "", "grid.import_price[2].colum is not a known key"),
        ("0.1", "export_limit_kw = [1, 2]", "Only a price may be a list"),
        ('{ weekend = { "00:00" = 1 } }', "", "grid.import_price.time_of_use is missing"),
        (f"[0.1, {SEASONAL}]", "", "grid.import_price[2]: it has a holiday table, but the site names no public"),
        (SEASONAL.replace("[11]", "[8]"), "", "grid.import_price: month 8 is in 2 seasons"),
        (SEASONAL.replace("[11]", "[13]"), "", "grid.import_price.seasons[2].months[1] is 13"),
        ("0.1", f"export_limit_kw = {SEASONAL}", "grid.export_limit_kw: only a price takes the key seasons"),
        ("0.1", f"measured_kw = {SEASONAL}", "grid.measured_kw: only a price takes the key holiday"),
        ("0.1", fleet("cars", SEASONAL.replace("= 6", "= -6")), "discharge_fee_per_kwh: must not be negative"),
    ],
)
def test_a_fault_is_named_with_its_place(site_with, price, more, message):
    with pytest.raises(BadInput) as raised:
        site_with(price, more=more)
    assert any(message in fault for fault in raised.value.faults), raised.value.faults
