"""The demo's replay of a portfolio."""

from operated import DAY, skip_charts, write_site

from chargeahead.flows import day_ahead
from chargeahead.flows.demo import demo


def test_a_played_portfolios_warnings_name_their_site(tmp_path, monkeypatch):
    # In 24 hours at 0.1 kW, a battery that starts with 10 of its 20 kWh ends 7.6 kWh short of full.
    for name in ("north", "south"):
        site = write_site(tmp_path, more="soc_final = 1.0", name=name, file=f"{name}.toml")
        site.write_text(site.read_text().replace("\ncharge_kw = 10", "\ncharge_kw = 0.1"))
    both = tmp_path / "both.toml"
    both.write_text(
        'name = "both"\nsites = ["north.toml", "south.toml"]\n'
        '[plan]\nmethod = "deterministic"\nreduction = { draws = 3 }\ncontrol = { controller = "adjust" }'
    )
    skip_charts(monkeypatch)
    for name in ("plan_page", "plan_markdown"):
        monkeypatch.setattr(f"chargeahead.tasks.replay.{name}", lambda *_: "report")
    monkeypatch.setattr("chargeahead.flows.demo.example_site", lambda *_: both)
    monkeypatch.setattr("chargeahead.flows.demo.day_ahead", day_ahead.fn)

    summary = demo.fn("both", DAY, tmp_path / "out")
    played = summary.warnings[len(summary.plan.warnings) :]
    assert [warning.split(" below soc_final")[0] for warning in played] == [
        "north: battery: it is 7.6 kWh",
        "south: battery: it is 7.6 kWh",
    ]
