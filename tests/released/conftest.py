"""Runs that continue from the stored `works`. Each has its own copy, and gives that and its summary."""

import shutil

import pytest
from released.using import DAY, EVERY_KEY, NEXT_DAY, WORKS

from chargeahead import flows


@pytest.fixture
def works(tmp_path):
    return WORKS.copy_into(tmp_path)


@pytest.fixture(scope="session")
def next_day(tmp_path_factory):
    site = WORKS.copy_into(tmp_path_factory.mktemp("next-day"))
    return site, flows.day_ahead.fn(site.file, NEXT_DAY, out=site.out)


@pytest.fixture(scope="session")
def replanned(tmp_path_factory):
    """At 23:40, from a state that has every key."""
    site = WORKS.copy_into(tmp_path_factory.mktemp("replanned"))
    return site, flows.intraday.fn(site.file, EVERY_KEY / "state.json", out=site.out)


@pytest.fixture(scope="session")
def settled(tmp_path_factory):
    """With a charging log that came late. No part of a bill rests on it."""
    site = WORKS.copy_into(tmp_path_factory.mktemp("settled"))
    shutil.copy(EVERY_KEY / "log.csv", site.folder)
    site.file.write_text(site.file.read_text().replace("booked =", 'history = { file = "log.csv" }\nbooked ='))
    return site, flows.settle.fn(site.file, DAY, site.out)
