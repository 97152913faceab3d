"""Asks a Prefect server for a control run now, for `trigger` and on a plug-in."""

from __future__ import annotations

import datetime as dt
import time
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from ..data.recorded import Recorded
from ..data.site_file import load_portfolio
from ..data.state_file import WrittenState, load_state
from ..data.store import slug, write
from ..models.core.errors import BadInput
from ..models.core.schema.site import Site
from .running import say
from .server_process import ServerDown

if TYPE_CHECKING:
    from prefect.client.schemas.objects import FlowRun


@dataclass(frozen=True)
class Rerun:
    site: Site
    sent: WrittenState | None = None
    """A state that travels with the run, since its file may change meanwhile. Otherwise it reads the site's."""


def reruns_of(file: Path, state: Path | None) -> list[Rerun]:
    portfolio = load_portfolio(file)
    if state:
        sent = load_state(state, portfolio)
        return [Rerun(sent.site, sent)]
    if reruns := [Rerun(site) for site in portfolio.sites if site.operation.state_file]:
        return reruns
    raise BadInput(f"{file.name}: operation.state_file is missing. Add it, or give the state with --state.")


def hand_to_link(sent: WrittenState) -> None:
    """With [live], the link's readings are the state. A sent one only adds promises, statements and limits."""
    if not {"vehicles", "limits"} & sent.state.model_fields_set:
        raise BadInput(f"{sent.site.name} has [live], so --state can only add vehicles' promises, or limits. Omit it.")
    text = sent.state.model_dump_json(include={"time", "vehicles", "limits"}, exclude_unset=True)
    write(Recorded.of(sent.site).statements / f"{time.time_ns()}.json", text)


def request_rerun(rerun: Rerun) -> FlowRun:
    """Creates a run of the site's control deployment. An event could do so too, but would fail silently."""
    from prefect.client.orchestration import get_client
    from prefect.exceptions import ObjectNotFound, PrefectHTTPStatusError

    from ..tasks.naming import time_name

    name = rerun.site.name
    sent = rerun.sent
    parameters = {"state": sent.text} if sent else {}
    run_name = time_name(name, sent.state.time if sent else dt.datetime.now(dt.UTC), rerun.site.timezone)
    with get_client(sync_client=True) as client:
        try:
            deployment = client.read_deployment_by_name(f"control/{slug(name)}")
            run = client.create_flow_run_from_deployment(deployment.id, parameters=parameters, name=run_name)
        except ObjectNotFound:
            raise ServerDown(f"The Prefect server does not serve {name}. Add it to chargeahead serve.") from None
        except PrefectHTTPStatusError as error:
            if error.response.status_code not in (409, 413, 422):
                raise
            raise BadInput(
                f"{name}: the Prefect server refuses the run (status {error.response.status_code}). "
                "A state of over 500 kB has to go through operation.state_file."
            ) from None
    if deployment.status == "NOT_READY":
        say(f"warning: nothing has asked for runs of {name} lately. This one waits for chargeahead serve or a worker.")
    return run
