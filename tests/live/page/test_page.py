import asyncio
import shutil
import socket
from contextlib import AsyncExitStack
from dataclasses import replace

import httpx
import pytest

from chargeahead.live.page.server import status_page
from chargeahead.live.status import (
    BatteryStatus,
    ConnectorStatus,
    Fault,
    ImportStatus,
    LimitStatus,
    LinkStatus,
    Reason,
    SentLimit,
)
from chargeahead.models.core.errors import BadInput

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
MARKUP = "<img src=x onerror=\"document.title='run'\"></td>"
NOON = 1781085600  # 2026-06-10 12:00 in Berlin
CHARGING = ConnectorStatus("CP-1", 1, "garage", True, "Charging", Reason.LIMIT, MARKUP, "1.6", "s1", NOON - 1800, 4.2)
STATUS = LinkStatus(
    "<b>yard",
    "Europe/Berlin",
    NOON,
    False,
    ImportStatus(41.0, True, level_kw=45.0, window_minutes=15, window_mean_kw=39.5),
    connectors=(
        replace(CHARGING, kw=11.04, amps=16.0, phases=3, limit_amps=16.0),
        replace(CHARGING, charger="CP-2", state=MARKUP, reason=Reason.SILENT),
    ),
    limits=(LimitStatus("garage", "L1", "A", 24.0, 48.0, 48.0),),
    batteries=(BatteryStatus("store", -5.0, 0.6, -5.0),),
    sent=(SentLimit(NOON - 5, "CP-1", 1, 16.0, MARKUP),),
)


@pytest.mark.skipif(not CHROMIUM, reason="no Chromium is on the PATH")
def test_a_browser_follows_the_site_keeps_a_chargers_text_as_text_and_says_when_the_link_is_gone():
    browsers = pytest.importorskip("playwright.async_api", reason="playwright is not installed")
    shown, asked = [STATUS], []

    async def watch():
        async with browsers.async_playwright() as playwright, AsyncExitStack() as serving:
            address = await serving.enter_async_context(status_page(lambda: shown[-1], "127.0.0.1", 0))
            page = await (await playwright.chromium.launch(executable_path=CHROMIUM)).new_page()
            page.on("request", lambda request: asked.append(request.url.removeprefix(address)))
            await page.clock.install()
            await page.goto(address)

            async def text(selector):
                return " ".join((await page.inner_text(selector)).split())

            async def share_of_fuse(part):
                bar, mark = [await page.locator(f".limit .{one}").bounding_box() for one in (part, "mark")]
                return bar["width"] / (mark["x"] - bar["x"])

            assert await text("#import") == "Import 41.0 kW Level held: 45.0 kW Mean of these 15 minutes: 39.5 kW"
            assert await text("#connectors tbody tr") == (
                f"CP-1 {MARKUP} · OCPP 1.6 garage Charging 4.2 kWh since 11:30 11.0 kW 3 × 16.0 A 16.0 A "
                "Sharing a fuse or the connection"
            )
            assert "– – – Silent" in await text("#connectors .bad")
            assert [await share_of_fuse(part) for part in ("drawn", "offered")] == pytest.approx([0.5, 1], abs=0.01)

            overloaded = LimitStatus("garage", "L1", "A", 60.0, 60.0, 48.0)
            shown.append(replace(STATUS, limits=(overloaded,), faults=(Fault("CP-2", MARKUP, NOON - 86400),)))
            await page.wait_for_selector("#faults")
            assert await text("#faults li") == f"CP-2: {MARKUP} Since 09 Jun 12:00"
            assert await text(".limit .too-high") == "60.0 of 48 A"
            assert await page.title() == "<b>yard: live status"
            assert await page.locator("img, h1 b, form, button").count() == 0
            assert not await page.is_visible("#lost")

            await serving.aclose()
            await page.clock.fast_forward(2000)
            await page.wait_for_selector("#lost")

    asyncio.run(watch())
    assert set(asked) == {"/", "/status"}


def test_it_only_shows_itself_and_only_under_a_local_name():
    async def ask():
        async with status_page(lambda: STATUS, "127.0.0.1", 0) as address, httpx.AsyncClient(trust_env=False) as client:
            hosts = ("localhost:9001", "[::1]:9001", "other.example", "[")
            answers = [await client.get(address, headers={"Host": host}) for host in hosts]
            return [answer.status_code for answer in (*answers, await client.get(f"{address}/site.toml"))]

    assert asyncio.run(ask()) == [200, 200, 403, 403, 404]


def test_a_port_that_is_taken_is_named_with_its_key():
    async def start(port):
        async with status_page(lambda: STATUS, "127.0.0.1", port):
            pass

    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(BadInput, match="Choose another page_port"):
        asyncio.run(start(taken.getsockname()[1]))
