import datetime as dt
import gc
import re
import subprocess
import sys
import weakref
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import pytest

from chargeahead.models.core.timeline import midnight
from chargeahead.models.simulation.played_day import Replay
from chargeahead.reports.charts import Canvas
from chargeahead.reports.plan_charts import convergence_chart, expected_kw, power_chart
from chargeahead.reports.plan_page import plan_page
from chargeahead.reports.time_axis import time_ticks

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
ZONE = "Europe/Berlin"


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.texts = [], [], []
        self.feed(html)
        self.headings = [text for tag, text in self.texts if tag == "h2"]
        self.text = " | ".join(text for tag, text in self.texts if tag != "style")

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self.links += [value for name, value in attrs if name in ("src", "href") or name.startswith("on")]

    def handle_data(self, data):
        if data.strip():
            self.texts.append((self.tags[-1], data.strip()))


@pytest.fixture
def drawn(monkeypatch):
    """Each chart's canvas by title, so that a test can read what was drawn."""
    canvases, finish = {}, Canvas.chart

    def spy(self, title, caption=""):
        canvases[title] = self
        return finish(self, title, caption)

    monkeypatch.setattr(Canvas, "chart", spy)
    return canvases


def legend(canvas):
    return [text.get_text() for text in canvas.figure.legends[0].get_texts()]


def test_a_full_page_has_warnings_first_and_needs_nothing_else(by_hand):
    plan = by_hand.plan([by_hand.visit("van", 20, 30, [11, 9], energy_kwh=25)], band=True)
    summary = by_hand.summary(plan, warnings=["Prices are estimated."], rounds=[(1, None), (2, 4), (3, 3)])
    page = Page(plan_page(summary, [plan], "A yard.", ["hall: learned."]))
    assert page.headings == [
        "Warnings",
        "The plan",
        "Uncertainty",
        "Flexibility",
        "Convergence",
        "The bill",
        "Shortfalls",
        "How the inputs were forecast",
    ]
    # 30 h × 10 kW, 20 kWh into the van and 20 into the battery, at 0.25.
    assert "Expected bill | 85.00 EUR" in page.text
    assert "Peak import | 30.0 kW | 340 kWh bought" in page.text
    assert "cars | van | 2026-06-10 20:00 | 2026-06-11 06:00 | 5.0" in page.text
    assert len(page.links) == 5
    assert all(link.startswith("data:image/png;base64,iVBOR") for link in page.links)


def test_sections_with_nothing_to_show_are_left_out(by_hand):
    plan = by_hand.plan(battery=None)
    assert Page(plan_page(by_hand.summary(plan), [plan])).headings == ["The plan", "The bill"]


def test_declined_demand_is_no_shortfall(by_hand):
    fleet = {"may_decline": True, "sell_price_per_kwh": 0.5}
    plan = by_hand.plan([by_hand.visit("van", 8, 9, [0], energy_kwh=7)], battery=None, fleet=fleet)
    page = Page(plan_page(by_hand.summary(plan), [plan]))
    assert "Shortfall | none | Declined | 7.0 kWh" in page.text
    assert "Declined demand" in page.headings
    assert "Shortfalls" not in page.headings


def test_a_replay_stands_beside_the_plan_and_the_uncontrolled_day(by_hand):
    planned, played, plain = (by_hand.plan(battery=None, load_kw=kw) for kw in (10.0, 12.0, 15.0))
    replay = Replay("economic", "a draw", (played,), (plain,), ("One step fell back.",))
    page = Page(plan_page(by_hand.summary(planned), [planned], replay=replay))
    assert "Saved on energy | 18.00 EUR | 20% of the uncontrolled energy cost" in page.text
    assert "import | 60.00 | 72.00 | 90.00" in page.text
    assert "Warnings | As played: One step fell back." in page.text


def test_a_days_energy_and_the_months_peak_charge_are_not_added_up_into_one_saving(by_hand):
    def with_peak_charge(plan):
        site = plan.problem.site
        site = site.model_copy(update={"grid": site.grid.model_copy(update={"peak_price_per_kw": 100.0})})
        return replace(plan, problem=replace(plan.problem, site=site))

    played, plain = (with_peak_charge(by_hand.plan(battery=None, load_kw=kw)) for kw in (12.0, 15.0))
    page = Page(plan_page(by_hand.summary(played), [played], replay=Replay("economic", "a draw", (played,), (plain,))))
    assert "Saved on energy | 18.00 EUR | 20% of the uncontrolled energy cost" in page.text
    assert "Added to monthly peak charge | 1,200.00 EUR | 1,500.00 EUR uncontrolled" in page.text
    assert "318.00" not in page.text


def test_a_large_portfolio_lists_every_site_and_charts_a_few(by_hand):
    sites = [by_hand.plan(name=f"site-{n}", battery=None, load_kw=float(n)) for n in range(1, 121)]
    page = Page(plan_page(by_hand.summary(*sites), sites))
    assert len(set(re.findall(r"site-\d+", page.text))) == 120
    assert "together | 43,560.00 | 7,260" in page.text  # 1 + … + 120 kW, for 24 h at 0.25
    assert [text for tag, text in page.texts if tag == "figcaption"][1:] == [f"site-{n}" for n in (120, 119, 118, 117)]


def test_names_stay_text(by_hand, drawn):
    name = '"><script>x</script>'
    visits = [by_hand.visit("<img src=x onerror=y>", 8, 9, [5], energy_kwh=9)]
    plan = by_hand.plan(visits, name=name, load=r"_a $\bad{$", battery="储能", fleet={"name": "<i>"}, currency="$元$")
    page = Page(plan_page(by_hand.summary(plan, warnings=[name]), [plan], name, [name]))
    assert not {"script", "i"} & set(page.tags)
    assert all(link.startswith("data:image/png") for link in page.links)
    assert page.text.count(name) == 5
    assert legend(drawn["Power against prices"])[1:4] == [r" _a \$\bad{\$", "<i>", "(1)"]
    assert "(1) is 储能." in page.text


def test_power_is_stacked_in_steps(by_hand, drawn):
    plan = by_hand.plan([by_hand.visit("van", 0, 2, [4, -6])], hours=[0, 1, 3])
    power_chart([plan])
    axes, start = drawn["Power against prices"].panels[1], plan.schedule.timeline.start
    grid = axes.lines[0].get_xydata() - [start, 0]
    assert grid.tolist() == [[0, 34], [3600, 34], [3600, 4], [10800, 4]]
    heights = [sorted(set(layer.get_paths()[0].vertices[:, 1])) for layer in axes.collections]
    assert heights == [[0, 10], [10, 14], [-6, 0], [10, 14, 34]]


def test_a_fleets_band_lies_around_charging_on_arrival(by_hand):
    plan = by_hand.plan([by_hand.visit("van", 1, 5, [0, 0, 5, 10])])
    assert expected_kw(plan, "cars")[:5] == pytest.approx([0, 11, 4, 0, 0])


def test_only_robusts_last_upper_value_is_called_proved(by_hand, drawn):
    plan, rounds = by_hand.plan(), [(1, 9), (2, 5), (3, 3.5)]
    convergence_chart(by_hand.summary(plan, rounds=rounds))
    canvas = drawn["Estimates of the objective"]
    values = dict(zip(legend(canvas), (line.get_ydata() for line in canvas.panels[0].lines), strict=True))
    np.testing.assert_equal(values["worst day found"], [9, 5, np.nan])
    np.testing.assert_equal(values["proved upper bound"], [3.5])
    convergence_chart(by_hand.summary(plan, rounds=rounds, method="interval"))
    canvas = drawn["Estimates of the objective"]
    assert (legend(canvas)[0], canvas.panels[0].lines[0].get_ydata().tolist()) == ("stage 2", [9, 5, 3.5])


@pytest.mark.parametrize(
    ("day", "hours", "expected"),
    [
        (dt.date(2026, 3, 29), 23, {0: "29 Mar", 5: "06:00", 11: "12:00", 17: "18:00", 23: "30 Mar"}),
        (dt.date(2026, 10, 25), 25, {0: "25 Oct", 7: "06:00", 13: "12:00", 19: "18:00", 25: "26 Oct"}),
        (dt.date(2026, 10, 25), 4, {0: "25 Oct", 1: "01:00", 2: "02:00", 3: "02:00", 4: "03:00"}),
        (dt.date(2026, 6, 10), 40, {0: "10 Jun", 12: "12:00", 24: "11 Jun", 36: "12:00"}),
        (dt.date(2026, 3, 27), 143, {0: "27 Mar", 48: "29 Mar", 95: "31 Mar", 143: "2 Apr"}),
    ],
)
def test_ticks_show_the_wall_clock_at_the_true_time(day, hours, expected):
    start = midnight(day, ZONE)
    ticks = time_ticks(start, start + 3600 * hours, ZONE, most_intervals=4)
    assert {(instant - start) / 3600: label for instant, label in ticks.items()} == expected


def test_threads_draw_what_one_thread_draws(by_hand):
    with ThreadPoolExecutor(4) as pool:
        charts = list(pool.map(lambda _: power_chart([by_hand.plan()]), range(4)))
    assert set(charts) == {power_chart([by_hand.plan()])}


def test_a_chart_is_drawn_once_and_does_not_keep_its_plan_alive(by_hand):
    plan = by_hand.plan()
    assert power_chart([plan]) is power_chart((plan,))
    alive = weakref.ref(plan)
    del plan
    gc.collect()
    assert alive() is None


def test_importing_reports_does_not_load_matplotlib():
    code = "import sys, chargeahead.reports.artifacts; print('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "False\n"


def test_a_portfolios_peak_counts_the_site_that_plans_furthest(by_hand):
    sites = [by_hand.plan(battery=None), by_hand.plan([by_hand.visit("van", 25, 26, [50])], name="b", battery=None)]
    assert "Peak import | 60.0 kW" in Page(plan_page(by_hand.summary(*sites), sites)).text


def test_each_demand_charge_is_marked_with_its_hours_and_paid_level(by_hand, drawn):
    charges = [
        {"name": "evening", "price_per_kw": 20, "hours": ["16:00", "21:00"], "so_far_kw": 18},
        {"name": "winter", "price_per_kw": 9, "months": [1]},
        {"name": "contract", "price_per_kw": 9, "above_kw": 900},
    ]
    plan = by_hand.plan(grid={"peak_price_per_kw": 5, "peak_so_far_kw": 35, "demand_charges": charges})
    caption = power_chart([plan]).caption
    canvas = drawn["Power against prices"]
    assert [label for label in legend(canvas) if ":" in label] == [
        "evening: hours",
        "peak: paid level",
        "evening: paid level",
    ]
    zero = plan.problem.timeline.start
    marked = []
    for line in (line for line in canvas.panels[-1].lines if line.get_linestyle() == ":"):
        instants, kw = line.get_xydata()[np.isfinite(line.get_ydata())].T
        marked.append(((instants.min() - zero) / 3600, (instants.max() - zero) / 3600, set(kw)))
    assert marked == [(0, 24, {35}), (16, 21, {18})]
    (bar,) = canvas.panels[-2].collections[0].get_paths()
    assert list((bar.get_extents().intervalx - zero) / 3600) == [16, 21]
    assert "“winter” is not measured in these hours" in caption
    assert "“contract” rises with import above 900 kW, which is off the chart" in caption
