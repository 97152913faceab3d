from pathlib import Path

import yaml
from operated import write_site
from prefect.flows import load_flow_from_entrypoint

from chargeahead.data.site_file import load_portfolio
from chargeahead.flows.deployments import deployments_of

POOL = Path(__file__).parents[2] / "deployments" / "prefect.yaml"


def test_schedules_are_in_the_sites_zone(tmp_path):
    site = write_site(tmp_path, more='[operation]\nplan_at = "13:45"\nsettle_at = "07:10"')
    found = {
        one.flow_name: [(own.schedule.cron, own.schedule.timezone) for own in one.schedules or ()]
        for one in deployments_of(load_portfolio(site), site, tmp_path)
    }
    zone = "Europe/Berlin"
    assert found == {"nightly": [("45 13 * * *", zone)], "control": [], "settle": [("10 7 * * *", zone)]}


def test_the_work_pools_file_says_what_serve_does(tmp_path):
    site = write_site(tmp_path, more='[operation]\nstate_file = "s.json"\ncontrol_minutes = 15', name="depot")
    served = deployments_of(load_portfolio(site), site, tmp_path)
    for pooled, own in zip(yaml.safe_load(POOL.read_text())["deployments"], served, strict=True):
        assert load_flow_from_entrypoint(pooled["entrypoint"]).name == own.flow_name
        assert (pooled["name"], pooled["concurrency_limit"]) == (own.name, own.concurrency_limit)
        assert pooled["schedules"][0]["cron"] == own.schedules[0].schedule.cron
        triggers = [(set(one["expect"]), one["match"]) for one in pooled.get("triggers", ())]
        assert triggers == [(one.expect, one.match.root) for one in own.triggers]
