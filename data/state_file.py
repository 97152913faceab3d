"""Reads the state file."""

import json
from pathlib import Path
from typing import NamedTuple

from pydantic import ValidationError

from ..models.assets.files import StateFile
from ..models.control.measured_state import check_state
from ..models.control.screening import with_possible_departures
from ..models.core.errors import BadInput
from ..models.core.schema.site import Portfolio, Site
from ..models.core.schema.state import State
from .state_readings import mend_readings
from .validation import faults_of, read_text

_MOST_BYTES = 100_000_000
"""Far above the state of the largest fleet, so that a wrong file is refused before it is parsed."""
_POSSIBLE_YEARS = range(1990, 2201)
"""A time outside these comes from a clock that was never set, or from a time stamp in the wrong unit."""


class WrittenState(NamedTuple):
    """A state file that was read and checked, and its text."""

    site: Site
    """The site that the state describes."""
    state: State
    warnings: list[str]
    """One for each reading that was clamped or set aside."""
    text: str


def load_state(path: Path, portfolio: Portfolio) -> WrittenState:
    return parse_state(read_text(path, _MOST_BYTES), path.name, portfolio)


def plugged_in(path: Path) -> set[tuple[str, str]] | None:
    """The fleet and id of each vehicle, if the file lists them. It is not checked against a site."""
    vehicles = _parsed(read_text(path, _MOST_BYTES), path.name)[0].vehicles
    return None if vehicles is None else {(vehicle.fleet, vehicle.session) for vehicle in vehicles}


def parse_state(text: str, source: str, portfolio: Portfolio) -> WrittenState:
    state, warnings = _parsed(text, source)
    sites = {site.name: site for site in portfolio.sites}
    name = portfolio.sites[0].name if state.site is None and len(sites) == 1 else state.site
    if name not in sites:
        raise BadInput(f"{source}: site must say which site this is the state of. Use one of {', '.join(sites)}.")
    check_state(sites[name], state, source)
    return WrittenState(sites[name], state, warnings, text)


def _parsed(text: str, source: str) -> tuple[State, list[str]]:
    try:
        document = json.loads(text)
        mended = mend_readings(document)
        state: State = StateFile.model_validate(document)
    except json.JSONDecodeError as error:
        raise BadInput(f"{source}, line {error.lineno}: this is not valid JSON ({error.msg}). Correct it.") from None
    except ValidationError as error:
        raise BadInput(*(f"{source}: {fault}" for fault in faults_of(error, StateFile, document))) from None
    except (RecursionError, ValueError):
        raise BadInput(f"{source}: it is nested too deeply or holds an endless number. Check what writes it.") from None
    if state.time.year not in _POSSIBLE_YEARS:
        raise BadInput(f"{source}: time is in the year {state.time.year}. Check the clock of what writes it.")
    state, misdated = with_possible_departures(state)
    return state, [*mended, *misdated]
