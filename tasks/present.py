"""The present, as control takes it: the observed state, checked against the site and against the store."""

from dataclasses import dataclass
from pathlib import Path

from ..data.documents import ControlMemory
from ..data.history import History
from ..data.paid_peak import PaidPeaks
from ..data.published import Published
from ..data.store import Store
from ..models.assets.fleet.keys import Fleet
from ..models.control.last_run import LastRun
from ..models.control.measured_state import state_of
from ..models.control.observation import Observation, observe
from ..models.control.replanning import largest_deviation
from ..models.control.screening import screened
from ..models.core.schema.demand_charges import DemandCharge, Peaks
from ..models.core.schema.site import Site
from ..models.core.schema.state import State
from .carry_over import day_starts
from .observed import Observed
from .outputs import Output
from .prepared import Prepared


class Present(Observation):
    """The observation, with what the store says of the time before it."""

    day_start: State
    """The state in which the day began."""
    expected: State | None
    """What the last run or the plan foresaw for now."""
    register_kw: float | None
    """The meter's peak as it was read, even if it is last month's. Later runs compare with it."""
    register_peaks: dict[str, Peaks] | None
    """The same for the listed demand charges."""
    at_step_start: State | None
    """What an earlier run in this step began from."""

    @property
    def as_kept(self) -> State:
        """The state as it is stored for later runs: with the meter's peaks as they were read."""
        registers = {"peak_so_far_kw": self.register_kw, "demand_peaks": self.register_peaks}
        return self.state.model_copy(update={key: read for key, read in registers.items() if read is not None})


@dataclass(frozen=True)
class Recalled:
    """The present, and the plan that the store holds for it."""

    present: Present
    warnings: list[str]
    plan: Output
    """The tables of the plan in force. There are none without one."""
    deviation: str = ""
    """Why the rest of the day has to be planned again, if it has."""
    plan_folder: str = ""
    """The folder of the day-ahead plan."""


def recall(store: Store, owner: str, prepared: Prepared, observed: Observed) -> Recalled:
    """Never cached, since every run changes the store."""
    site, day = observed.site, observed.day
    now = observed.state.time.timestamp()
    history = History(store, owner, site)
    present, warnings = _present(history, prepared, observed)
    paths = history.plan_paths(day, now)
    plan = history.open(paths[-1]) if paths else None
    warnings += history.warnings
    if not plan or not {asset.name for asset in site.assets} <= plan.target_kw.keys():
        cause = "The site has gained an asset since the plan" if plan else "There is no day-ahead plan"
        warning = f"{cause} for {day}, so control runs without one. Run chargeahead plan --day {day}."
        return Recalled(present, [*warnings, warning], Output())

    read_kw = {name: present.meters.power_kw.get(name, kw) for name, kw in present.state.measured_kw.items()}
    name, deviation_kw = largest_deviation(plan, now, read_kw)
    threshold_kw = site.operation.replan_above_kw
    deviation = ""
    if threshold_kw and abs(deviation_kw) > threshold_kw:
        deviation = f"{name} is {abs(deviation_kw):.1f} kW {'above' if deviation_kw > 0 else 'below'} the plan"
    day_ahead, in_force = Published.read(paths[0]), Published.read(paths[-1])
    return Recalled(present, warnings, Output(files=in_force.tables), deviation, day_ahead.folder)


def _present(history: History, prepared: Prepared, observed: Observed) -> tuple[Present, list[str]]:
    site, day = observed.site, observed.day
    now = observed.state.time.timestamp()
    (day_start,), start_warnings = day_starts(history.store, history.owner, [prepared], day)
    forecast = prepared.for_solving(scenarios=False).problem(day_start)[0]
    read, warnings = screened(forecast, observed.state)

    grid_kw = read.measured_kw.get("grid")
    paid = history.paid_peaks(now, grid_kw)
    state, left_over = _without_left_over_peaks(paid, read)
    if expected := history.state_at(now, day, grid_kw):
        expected = history.with_new_bookings(expected, prepared.bookings(), now, day)
    last_run = _last_run(history, history.previous_run(now, day))
    measured = observed.measured and screened(forecast, observed.measured)[0]
    observation = observe(forecast, state, measured, last_run, paid.imports.step_kwh())
    at_step_start = history.at_step_start(now, day)
    present = Present(
        day_start=day_start,
        expected=expected and state_of(site, expected, now),
        register_kw=read.peak_so_far_kw,
        register_peaks=read.demand_peaks,
        at_step_start=at_step_start and state_of(site, at_step_start, now),
        **dict(observation),
    )
    return present, [*warnings, *left_over, *observation.meters.warnings, *_assumptions(site, state), *start_warnings]


def _without_left_over_peaks(paid: PaidPeaks, state: State) -> tuple[State, list[str]]:
    """The state without the registers that have not been reset since the last billing period, with warnings."""
    grid, now, day = paid.imports.history.site.grid, paid.imports.instant, paid.imports.today
    warnings = []

    def is_left_over(key: str, charge: DemandCharge, register_kw: float) -> bool:
        if left_over := paid.stated(charge, day).is_left_over(register_kw, now):
            warnings.append(
                f"{key} is {register_kw:g}, as it was when the {charge.period} began. It is taken to be last "
                f"{charge.period}'s, and is not used until it changes."
            )
        return left_over

    if state.peak_so_far_kw is not None and is_left_over("peak_so_far_kw", grid.peak_register, state.peak_so_far_kw):
        state = state.model_copy(update={"peak_so_far_kw": None})
    for charge in grid.demand_charges:
        by_name = dict(state.demand_peaks or {})
        peaks = by_name.pop(charge.name, None)
        if peaks and is_left_over(f"demand_peaks.{charge.name}", charge, peaks.peak_kw(charge)):
            state = state.model_copy(update={"demand_peaks": by_name})
    return state, warnings


def _last_run(history: History, path: Path | None) -> LastRun | None:
    if not path or not (plan := history.open(path)):
        return None

    def parsed(run: Published) -> LastRun:
        memory = ControlMemory.of(run.document)
        return LastRun(plan, memory.state, memory.intakes, memory.open_share, memory.guard is not None)

    return history.read(path, parsed)


def _assumptions(site: Site, state: State) -> list[str]:
    """Warnings about what control has to assume of the vehicles."""
    if site.of(Fleet) and state.vehicles is None:
        return ["The state lists no vehicles, so those that the last run or the plan expected are assumed."]
    return [
        f"{vehicle.fleet}: session {vehicle.session} is past its departure and still short, so it charges at once."
        for vehicle in state.vehicles or ()
        if vehicle.departure
        and vehicle.departure <= state.time
        and (vehicle.remaining_kwh is None or vehicle.remaining_kwh > 0)
    ]
