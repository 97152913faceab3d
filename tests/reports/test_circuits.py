"""The report's tree of circuits."""

from sites import cars, plan, problem_of

from chargeahead.reports.circuits import circuits_section


def test_the_tree_shows_each_highest_load_and_the_shortfall_that_it_causes():
    problem = problem_of(
        cars((0, 1, 7), charger="A", phases=1),
        fleets=[{"name": "cars", "charger_kw": 22}],
        circuits=[{"name": "deck", "parent": "feeder", "limit_amps": 20}, {"name": "feeder", "limit_kw": 9.2}],
        chargers=[{"id": "A", "fleet": "cars", "circuit": "deck", "wiring": ["L3"], "max_amps": 32}],
    )
    (table,) = circuits_section("Circuits", plan(problem).sites).shown
    assert [(row[0].strip(), row[1], *row[3:]) for row in table.rows] == [
        ("connection", "", "all phases", "4.6 kW", "100 kW", "5", ""),
        ("└ feeder", "", "all phases", "4.6 kW", "9.2 kW", "50", ""),
        ("└ deck", "1 charger", "L3", "20.0 A", "20.0 A", "100", "2.4"),
    ]
