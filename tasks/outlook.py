"""The stages that say what tomorrow may bring."""

import datetime as dt

from ..data.curtailment import caps_before
from ..data.day_tables import outlook_from, outlook_tables, scenario_tables, scenarios_from
from ..data.store import Store, read_table, read_tables
from ..models.core.schema.demands import Demands
from ..models.core.schema.settings import ForecastSettings, ReductionSettings
from ..models.core.schema.sources import FileSeries, WebSeries
from ..models.core.trace import Trace
from ..models.forecast import Forecast, Past, forecast_site
from ..models.forecast.curtailed import Cap, uncurtailed
from ..models.forecast.history import YEAR_DAYS
from ..models.scenarios.generate import generate_scenarios
from ..models.scenarios.given import given_scenarios
from ..models.scenarios.reduce import reduce_scenarios
from .inputs import inputs_of
from .outputs import Output
from .stage import stage


def recorded_caps(store: Store, owner: str, site: Demands, issued: dt.datetime) -> list[Cap]:
    """When the sources that a forecast learns from were curtailed. Never cached, since the store changes."""
    learned = {source.name for source in site.renewables if isinstance(source.measured_kw, FileSeries | WebSeries)}
    if not learned:
        return []
    first = issued.date() - dt.timedelta(YEAR_DAYS)
    return [cap for cap in caps_before(store, owner, site.name, first, issued) if cap.source in learned]


@stage("restore curtailed")
def restore_curtailed(store: Store, load: Output, caps: list[Cap]) -> Output:
    """The `load` group's tables, with each capped source's readings raised to what it had available."""
    tables = {}
    for source in {cap.source for cap in caps}:
        key = f"{source}.measured_kw"
        measured = Trace.from_frame(read_table(load.files[key].path))
        tables[key] = uncurtailed(measured, [cap for cap in caps if cap.source == source]).to_frame()
    return Output(files=load.files | store.keep(tables))


@stage("forecast")
def forecast(
    store: Store, site: Demands, inputs: list[Output], day: dt.date, settings: ForecastSettings, draws: int, seed: int
) -> Output:
    result = forecast_site(site, inputs_of(inputs), day, settings, draws, seed)
    files = store.keep(outlook_tables(result.outlook) | result.past.to_tables())
    return Output(files=files, warnings=list(result.warnings), notes=list(result.notes))


@stage("generate scenarios")
def generate(store: Store, site: Demands, outlook: Output, draws: int, seed: int) -> Output:
    result = forecast_of(outlook, site)
    scenarios = generate_scenarios(site, result, draws, seed)
    return Output(files=store.keep(scenario_tables(scenarios, result.outlook.timeline)))


@stage("reduce scenarios")
def reduce(
    store: Store, site: Demands, outlook: Output, generated: Output, settings: ReductionSettings, seed: int
) -> Output:
    expected = outlook_from(read_tables(outlook.files), site)
    drawn = scenarios_from(read_tables(generated.files), site)
    reduced = reduce_scenarios(drawn, expected, site, settings, seed)
    quality = ", ".join(f"{measure} {value:.3g}" for measure, value in reduced.quality.items())
    note = f"{site.name}: {settings.reducer} kept {len(reduced.days)} of {len(drawn.days)} scenarios ({quality})."
    return Output(files=store.keep(scenario_tables(reduced, expected.timeline)), notes=[note])


@stage("take scenarios")
def take_given(store: Store, site: Demands, outlook: Output, load: Output, source: str) -> Output:
    """The scenarios of the user's file, whose name is `source`."""
    expected = outlook_from(read_tables(outlook.files), site)
    scenarios = given_scenarios(read_table(load.files["plan.scenarios"].path), source, site, expected)
    return Output(files=store.keep(scenario_tables(scenarios, expected.timeline)))


def forecast_of(outlook: Output, site: Demands) -> Forecast:
    tables = read_tables(outlook.files)
    return Forecast(outlook_from(tables, site), Past.from_tables(tables), (), ())
