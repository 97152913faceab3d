"""Run as a script: plans a site in one child after another, each killed as it writes a later file than the last.

After each, it prints what a reader of the store finds. It forks, because importing takes longer than planning.
"""

import datetime as dt
import json
import os
import signal
import sys
from pathlib import Path

from chargeahead.data.published import Published
from chargeahead.data.site_file import load_portfolio
from chargeahead.flows import day_ahead
from chargeahead.flows.prepare import prepare
from chargeahead.tasks import plan
from chargeahead.tasks.run import Run


def plan_until_a_new_file(site, day):
    rename, tried = os.replace, site.parent / "tried"

    def replace(draft, path):
        # The cache's many tables are all written alike, so a quarter of them will do.
        spared = Path(path).parent.name == "tables" and Path(path).name[0] not in "0123"
        if not spared and f"{path}\n" not in tried.read_text():
            tried.write_text(f"{tried.read_text()}{path}\n")
            os.kill(os.getpid(), signal.SIGKILL)
        rename(draft, path)

    os.replace = replace
    plan.plan_page = plan.plan_markdown = lambda *_: "report"
    day_ahead.fn(site, day, out=site.parent / "out")
    os._exit(0)


if __name__ == "__main__":
    site, day = Path(sys.argv[1]), dt.date.fromisoformat(sys.argv[2])
    (site.parent / "tried").touch()
    # This loads what the stages import late. It stops short of the solver, whose threads would not survive a fork.
    own = load_portfolio(site)
    prepare(Run(site.parent / "elsewhere"), own.sites, day, own.plan, own.plan.reduction)
    for _ in range(100):
        if not (child := os.fork()):
            plan_until_a_new_file(site, day)
        status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        found = Published.read(site.parent / "out" / "yard" / str(day) / "plan.json")
        load = found.site_plan("yard").schedule.power_kw["hall"][0]
        print(json.dumps([status, found.document["objective"], load]), flush=True)
        if status != -signal.SIGKILL:
            break
