"""The manual says what the product does."""

import argparse
import json
import os
import re
import runpy
import shlex
import shutil
import subprocess
import sys
import time
import tomllib
from importlib import metadata
from pathlib import Path

import httpx
import pytest
import toml
import typer.main
from prefect import settings

from chargeahead.cli.main import app
from chargeahead.data.site_file import load_portfolio
from chargeahead.data.state_file import parse_state
from chargeahead.models.simulation.backtest.policies import policy_names
from chargeahead.models.simulation.studies import study_named
from chargeahead.tasks.events import RERUN, resource_id

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
FIRST_PLAN = ROOT / "docs" / "first-plan.md"
CLI = typer.main.get_command(app)
BIN = Path(sys.executable).parent

PROGRAMS = ("chargeahead", "make", "python", ".venv/bin/python", "pip")
FOR_POSTGRESQL = ("createuser", "createdb", "export")
ONLY_PARSED = {"serve", "ui", "trigger", "backtest", "study", "demo"}
"""They block, need `serve`, or take minutes. Each is run by a test of its own, `demo` by the README's."""
PLACEHOLDERS = {"SITE": "site.toml", "--state FILE": "--state state.json", "FILE": "prices.csv", "NAME": "highway"}

SITE = """
name = "yard"
timezone = "America/New_York"
grid = { import_limit_kw = 300, import_price = 0.2, imbalance = { short_premium = 0.5, long_discount = 0.5 } }
loads = [{ name = "building", forecast_kw = 50 }, { name = "charging", forecast_kw = 50 }]
pv = [{ name = "roof", forecast_kw = 50 }]
batteries = [{ name = "battery", capacity_kwh = 200, charge_kw = 100, discharge_kw = 100 }]
fleets = [{ name = "vans", charger_kw = 11 }]
"""
"""What a snippet that is only a part of a file is laid over."""


def text_of(page):
    return page.read_text(encoding="utf-8")


def blocks_of(page):
    """Pairs of language and text."""
    return re.findall(r"^```(\w*)\n(.*?)^```", text_of(page), re.DOTALL | re.MULTILINE)


def snippets(language):
    return [(page, block) for page in PAGES for own, block in blocks_of(page) if own == language]


def commands_of(page):
    """Every line of a shell block, and every command in running text or in a block of no language."""
    lines = [line for language, block in blocks_of(page) if language == "sh" for line in block.splitlines()]
    others = [line for language, block in blocks_of(page) if not language for line in block.splitlines()]
    others += re.findall(r"(?<!`)`([^`\n]+)`", text_of(page))
    found = [*lines, *(line for line in others if line.startswith(tuple(f"{name} " for name in PROGRAMS)))]
    for placeholder, value in PLACEHOLDERS.items():
        found = [re.sub(rf"(?<!\S){placeholder}\b", value, line) for line in found]
    return list(dict.fromkeys(found))


def words_of(command):
    """Without comments, redirection and leading variables."""
    return shlex.split(re.sub(r"^(\w+=\S+ )+| > \S+", "", command), comments=True)


def is_only_named(words):
    """As `chargeahead plan` is in a sentence."""
    return len(words) == 2 and words[1] in CLI.commands


def where(value):
    return value.name if isinstance(value, Path) else ""


def test_the_site_file_page_is_the_schemas():
    assert runpy.run_path(str(ROOT / "docs" / "write_site_file.py"))["page"]() == text_of(
        ROOT / "docs" / "site-file.md"
    ), "run `make docs`"


def test_the_commands_page_has_every_command_and_option():
    rows = {
        row.split("`")[1].split()[0]: row
        for row in text_of(ROOT / "docs" / "commands.md").splitlines()
        if row.startswith("| `")
    }
    for name, command in CLI.commands.items():
        options = {option for parameter in command.params for option in parameter.opts if option.startswith("--")}
        assert set(re.findall(r"--[a-z]+", rows[name])) == options - {"--out", "--json"}, name


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    for target in re.findall(r"\]\((?!https?:)([^)\s]+)\)", text_of(page)):
        file, _, anchor = target.partition("#")
        linked = page.parent / file if file else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.+)$", text_of(linked), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings], target


def test_every_block_is_of_a_kind_that_is_tested_here():
    assert {language for page in PAGES for language, _ in blocks_of(page)} <= {
        "sh",
        "toml",
        "json",
        "python",
        "text",
        "",
    }


def test_every_prefect_setting_exists():
    files = [*PAGES, *(ROOT / "deployments").iterdir()]
    named = {name for file in files for name in re.findall(r"\bPREFECT_\w+", text_of(file))}
    assert "PREFECT_API_URL" in named
    assert [name for name in named if not hasattr(settings, name)] == []


def laid_over(base, part):
    both = {key for key in base.keys() & part.keys() if isinstance(base[key], dict)}
    return base | part | {key: laid_over(base[key], part[key]) for key in both}


@pytest.mark.parametrize(("page", "block"), snippets("toml"), ids=where)
def test_every_toml_snippet_is_valid(page, block, tmp_path):
    site, part = tomllib.loads(SITE), tomllib.loads(block)
    for file in part.get("sites", ()):
        (tmp_path / file).write_text(SITE.replace("yard", Path(file).stem))
    if "demand" in part:
        shutil.copy(ROOT / "data" / "examples" / "highway" / "corridor.toml", tmp_path)
        part = {"fleets": [site["fleets"][0] | part]}
    (tmp_path / "site.toml").write_text(block if "name" in part else toml.dumps(laid_over(site, part)))
    assert load_portfolio(tmp_path / "site.toml").name == part.get("name", "yard")


@pytest.mark.parametrize("form", re.findall(r"^\| [^|]+ \| `(\{.+\})` \|$", text_of(ROOT / "docs/site-file.md"), re.M))
def test_every_form_of_a_series_is_valid(form, tmp_path):
    (tmp_path / "site.toml").write_text(SITE.replace("import_price = 0.2", f"import_price = {form}"))
    price = load_portfolio(tmp_path / "site.toml").sites[0].grid.import_price
    assert price.model_fields_set == tomllib.loads(f"form = {form}")["form"].keys()


@pytest.mark.parametrize(("page", "block"), snippets("json"), ids=where)
def test_every_json_snippet_is_a_valid_state_or_a_vehicle_in_one(page, block, tmp_path):
    (tmp_path / "site.toml").write_text(SITE)
    state = block if "time" in json.loads(block) else f'{{"time": "2026-06-10T14:00:00-04:00", "vehicles": [{block}]}}'
    assert parse_state(state, page.name, load_portfolio(tmp_path / "site.toml"))[1].vehicles[0].session == "van-7"


def parse_ours(name, arguments):
    given = CLI.commands[name].make_context(name, arguments).params
    if name == "backtest":
        policy_names(list(filter(None, given["policies"].split(","))))
    if name == "study":
        study_named(given["name"])


def parse_script(script, arguments, monkeypatch):
    """The script runs until its own parser has taken the arguments. One that has no parser takes none."""

    class Parsed(Exception):
        pass

    def parse_and_stop(parser):
        assert parser.parse_known_args(arguments)[1] == []
        raise Parsed

    if "argparse" not in text_of(script):
        assert arguments == []
        return
    monkeypatch.syspath_prepend(script.parent)
    monkeypatch.setattr(argparse.ArgumentParser, "parse_args", parse_and_stop)
    with pytest.raises(Parsed):
        runpy.run_path(str(script), run_name="__main__")


@pytest.mark.parametrize("command", sorted({command for page in PAGES for command in commands_of(page)}))
def test_every_command_is_understood_by_its_program(command, monkeypatch):
    match words_of(command):
        case ["chargeahead", name, *arguments] as words:
            if not is_only_named(words):
                parse_ours(name, arguments)
        case ["python" | ".venv/bin/python", script, *arguments]:
            parse_script(ROOT / script, arguments, monkeypatch)
        case ["make", target]:
            subprocess.run(["make", "--dry-run", target], cwd=ROOT, check=True, capture_output=True)
        case ["pip", "install", package]:
            extras = metadata.metadata("chargeahead").get_all("Provides-Extra")
            assert package in [".", *(f".[{extra}]" for extra in extras)], "the package is on no index"
        case [program, *_]:
            assert program in FOR_POSTGRESQL or command in text_of(FIRST_PLAN), "no test runs this"


@pytest.fixture(scope="module")
def shell(prefect_api):
    env = os.environ | {"PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}", "PREFECT_API_URL": prefect_api}

    def run(block, folder, language="sh"):
        command = ["bash", "-ec", block] if language == "sh" else [sys.executable, "-c", block]
        done = subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True, timeout=900)
        assert done.returncode == 0, f"{block}\n{done.stderr}"
        return done.stdout

    return run


@pytest.fixture(scope="module")
def first_plan(shell, tmp_path_factory):
    """The folder in which that page was followed, and what each of its blocks printed."""
    folder, printed = tmp_path_factory.mktemp("first-plan"), []
    for language, block in blocks_of(FIRST_PLAN):
        if name := {"toml": "site.toml", "json": "state.json"}.get(language):
            (folder / name).write_text(block)
        else:
            printed.append(shell(block, folder, language))
    return folder, printed


def test_the_first_plan_page_runs_as_written(first_plan):
    folder, (*_, steered, settled, from_python) = first_plan
    assert '"van-7"' in steered
    assert "total" in settled
    assert from_python.startswith("optimal")
    assert (folder / "out" / "yard" / "setpoints.json").exists()


def test_the_other_pages_commands_run_on_the_first_plans_site(first_plan, shell):
    folder = first_plan[0]
    (folder / "depot").symlink_to(folder)
    commands = {command: words_of(command) for page in PAGES if page != FIRST_PLAN for command in commands_of(page)}
    printed = {
        words[1]: shell(command, folder)
        for command, words in commands.items()
        if words[0] == "chargeahead" and words[1] not in ONLY_PARSED and not is_only_named(words)
        if "mysite" not in command  # it needs a user's answers, which tests/data/onboarding gives
    }
    assert printed.keys() >= {"read", "check", "intraday", "settle", "prune"}
    assert all(printed.values())


def test_the_other_pages_python_runs_and_asks_for_a_rerun(shell, prefect_api, tmp_path):
    for page, block in snippets("python"):
        if page != FIRST_PLAN:
            shell(block, tmp_path, "python")
    reruns, deadline = {"filter": {"event": {"name": [RERUN]}}}, time.monotonic() + 120
    while not (events := httpx.post(f"{prefect_api}/events/filter", json=reruns, trust_env=False).json()["events"]):
        assert time.monotonic() < deadline
        time.sleep(0.5)
    assert events[0]["resource"]["prefect.resource.id"] == resource_id("depot")


def test_the_readmes_demo_plays_a_day_and_leaves_a_report(shell, tmp_path):
    """With this environment in place of the one that `make` would install."""
    (demo,) = [words_of(command) for command in commands_of(ROOT / "README.md") if command.startswith("make demo")]
    here = "-f", str(ROOT / "Makefile"), "-o", ".venv/installed", f"BIN={BIN}"
    printed = shell(shlex.join([*demo, *here, "--no-print-directory"]), tmp_path)
    assert re.search(r"Played under economic: \S+ USD, against \S+ uncontrolled", printed)
    assert "data:image/png" in text_of(Path(printed.split("Report")[-1].strip()))
