import codecs

import pytest

from chargeahead.data.site_file import load_portfolio
from chargeahead.models.core.errors import BadInput

SITE = """
name = "Höhe"
timezone = "Europe/Berlin"
[grid]
import_limit_kw = 100
import_price = { file = "data/prices.csv", column = "price" }
[[loads]]
name = "building"
forecast_kw = 10
"""


def write(folder, text, name="site.toml"):
    (folder / name).write_text(text, encoding="utf-8")
    return folder / name


def faults(path):
    with pytest.raises(BadInput) as refusal:
        load_portfolio(path)
    return refusal.value.faults


def test_files_are_found_beside_the_site_file(tmp_path):
    (site,) = load_portfolio(write(tmp_path, SITE)).sites
    assert site.grid.import_price.file == tmp_path / "data" / "prices.csv"


@pytest.mark.parametrize(
    "saved",
    [
        codecs.BOM_UTF8 + SITE.encode(),
        SITE.encode("utf-16"),
        SITE.replace("\n", "\r\n").encode(),
        SITE.replace("\n", "\r").encode(),
    ],
)
def test_it_reads_the_same_however_an_editor_saves_it(tmp_path, saved):
    expected = load_portfolio(write(tmp_path, SITE))
    (tmp_path / "site.toml").write_bytes(saved)
    assert load_portfolio(tmp_path / "site.toml") == expected


def test_a_legacy_code_page_is_refused_with_its_line(tmp_path):
    (tmp_path / "site.toml").write_bytes(SITE.encode("cp1252"))
    assert faults(tmp_path / "site.toml") == ("site.toml, line 2: this is not UTF-8 text. Save the file as UTF-8.",)


@pytest.mark.parametrize(
    ("addition", "message"),
    [
        (
            "[[batteries]]\nname='b'\ncapacity_kwh=9\ncharge_kw=1\ndischarge_kw=1\nsoc_min=0.9\nsoc_max=0.2",
            'batteries["b"]: soc_min 0.9 is above soc_max 0.2',
        ),
        ("[[generators]]\nname='g'\nmin_kw=9\nmax_kw=5\ncost_per_kwh=1", 'generators["g"]: min_kw 9 is above max_kw 5'),
        ("[[generators]]\nname='g'\nmax_kw=5\ncost_per_kwh=1\nup_cost_per_kwh=0.5", "up_cost_per_kwh includes fuel"),
        (
            "[[shiftable_loads]]\nname='p'\npreferred_kw=3\nmin_kw=9\nmax_kw=5",
            'shiftable_loads["p"]: min_kw 9 is above',
        ),
        ("[[fleets]]\nname='c'\ncharger_kw=3\nmin_charge_kw=4", 'fleets["c"]: min_charge_kw is above charger_kw'),
        ("[[fleets]]\nname='c'\ncharger_kw=3\nmay_decline=true", "may_decline needs sell_price_per_kwh"),
        ("[[fleets]]\nname='c'\ncharger_kw='11'", "fleets[\"c\"].charger_kw is '11', but it should be a valid number"),
        ("[[fleets]]\ncharger_kw=11", "fleets[1].name is missing"),
        ("[[pv]]\nname='building'\nforecast_kw=1", "2 assets are named 'building'"),
        ("[[pv]]\nname='grid'\nforecast_kw=1", "cannot be named 'grid'"),
        ("[[pv]]\nname='roof'\npeak_kw=10", "peak_kw with weather.irradiance"),
        ("[[pv]]\nname='roof'\nforecast_kw=-1", 'pv["roof"].forecast_kw: must not be negative'),
        ("[[pv]]\nname='roof'\nforecast_kw='pv.csv'", "a series is a number or a table"),
        ("[[pv]]\nname='roof'\nforecast_kw=nan", "finite number"),
        ("[[pv]]\nname='roof'\nforecast_kw={time_of_use={'25:00'=1}}", "is not a time of day"),
        ("budget_hour = 3", "Did you mean budget_hours?"),
        ("currency = 'EUR'", "Move it to its own table"),
        ("[plan]\nmethod='best'", "plan.method is 'best', but it should be 'deterministic'"),
        ("[plan", "not valid TOML"),
    ],
)
def test_a_fault_is_named_by_its_key(tmp_path, addition, message):
    (fault,) = faults(write(tmp_path, SITE + addition))
    assert fault.startswith("site.toml: ")
    assert message in fault


def test_all_faults_are_named_at_once(tmp_path):
    text = SITE.replace("Europe/Berlin", "Berlin").replace("= 100", "= -1").replace("forecast_kw", "forecast")
    assert len(faults(write(tmp_path, text))) == 3


def test_a_connection_needs_a_price_and_an_island_does_not(tmp_path):
    unpriced = "\n".join(line for line in SITE.splitlines() if "import_price" not in line)
    assert "import_price is missing" in faults(write(tmp_path, unpriced))[0]
    assert load_portfolio(write(tmp_path, unpriced.replace("= 100", "= 0"))).sites[0].grid.import_limit_kw == 0


def test_a_newer_version_is_refused(tmp_path):
    assert "Upgrade ChargeAhead" in faults(write(tmp_path, "version = 2\n" + SITE))[0]


def test_a_missing_file_is_named(tmp_path):
    assert "nowhere.toml: No such file" in faults(tmp_path / "nowhere.toml")[0]


def portfolio(folder, rest, second=SITE):
    write(folder, SITE.replace("Höhe", "a"), "a.toml")
    write(folder, second.replace("Höhe", "b"), "b.toml")
    return write(folder, f"name = 'both'\nsites = ['a.toml', 'b.toml']\n{rest}")


def test_a_portfolios_plan_holds_for_its_sites(tmp_path):
    assert [site.plan.method for site in load_portfolio(portfolio(tmp_path, "[plan]\nmethod='dro'")).sites] == [
        "dro"
    ] * 2


def test_an_unknown_neighbour_and_an_unknown_load_are_named(tmp_path):
    found = faults(portfolio(tmp_path, "[[shifts]]\nbetween=['a','c']\nload='cars'\nmax_kw=1"))
    assert found == (
        "site.toml: shifts[1].load: site 'a' has no load or fleet named 'cars'.",
        "site.toml: shifts[1].between: no site is named 'c'. Use one of a, b.",
    )


def test_sites_of_a_portfolio_share_their_clock(tmp_path):
    assert "share one timezone" in faults(portfolio(tmp_path, "", SITE.replace("Berlin", "Paris")))[0]


def test_faults_of_a_portfolio_and_of_its_sites_come_together(tmp_path):
    found = faults(portfolio(tmp_path, "colour = 1", SITE + "shape = 2"))
    assert [fault.split(":")[0] for fault in found] == ["b.toml", "site.toml"]
