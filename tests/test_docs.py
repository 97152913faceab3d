"""The manual says what the product does."""

import os
import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

from chargeahead.cli.main import app

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def text_of(page):
    return page.read_text(encoding="utf-8")


def test_the_site_file_page_is_the_schemas():
    assert runpy.run_path(str(ROOT / "docs" / "write_site_file.py"))["page"]() == text_of(
        ROOT / "docs" / "site-file.md"
    ), "run `make docs`"


def test_the_commands_page_has_every_command_and_option():
    import typer.main

    rows = {
        row.split("`")[1].split()[0]: row
        for row in text_of(ROOT / "docs" / "commands.md").splitlines()
        if row.startswith("| `")
    }
    for name, command in typer.main.get_command(app).commands.items():
        options = {option for parameter in command.params for option in parameter.opts if option.startswith("--")}
        assert not {option for option in options - {"--out", "--json"} if option not in rows[name]}, name


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    for target in re.findall(r"\]\((?!https?:)([^)\s]+)\)", text_of(page)):
        file, _, anchor = target.partition("#")
        linked = page.parent / file if file else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.+)$", text_of(linked), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings], target


def test_the_first_plan_page_runs_as_written(prefect_api, tmp_path):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    env, printed = os.environ | {"PATH": path, "PREFECT_API_URL": prefect_api}, []
    for language, block in re.findall(r"```(\w+)\n(.*?)```", text_of(ROOT / "docs" / "first-plan.md"), re.DOTALL):
        if name := {"toml": "site.toml", "json": "state.json"}.get(language):
            (tmp_path / name).write_text(block)
            continue
        command = ["bash", "-ec", block] if language == "sh" else [sys.executable, "-c", block]
        done = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        printed.append(done.stdout)
    assert '"van-7"' in printed[-2]
    assert printed[-1].startswith("optimal")
    assert (tmp_path / "out" / "yard" / "setpoints.json").exists()
