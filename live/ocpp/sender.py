"""Makes all of the link's calls to one charger, one at a time. Limits go before everything else."""

import asyncio
from contextlib import suppress

from websockets.exceptions import ConnectionClosed

from ..chargers.charger import LiveCharger
from ..chargers.connector import Connector
from ..chargers.events import AVAILABLE
from ..chargers.ledger import Ledger
from ..chargers.limits import Limit, ProfileSlot
from . import fields
from .channel import Channel, NoAnswer
from .dialect import MEASURANDS, RATE_UNIT, SAMPLE_INTERVAL, STACK_LEVELS, Dialect, Setting
from .meters import CURRENT, ENERGY, POWER
from .profiles import set_profile

_GREETING_SECONDS = 2.0
"""A charger that has made no call by then has only dialled again, and will send no boot notification."""
_MOST_STACK_LEVELS = 20
"""Profiles that others have left are cleared up to this level, with a call for each."""
_KNOWN_OUTCOMES = ("Accepted", "Rejected", "NotSupported")


class Sender:
    def __init__(self, charger: LiveCharger, dialect: Dialect, channel: Channel, ledger: Ledger) -> None:
        self._charger, self._dialect, self._channel, self._ledger = charger, dialect, channel, ledger
        self._changes: dict[Setting, str] = {}
        self._unasked: list[int] = []
        """The connectors whose status is yet to be asked for."""
        self._stack_levels = 0
        self._takes_triggers = True

    async def run(self, greeted: asyncio.Event) -> None:
        with suppress(TimeoutError):
            await asyncio.wait_for(greeted.wait(), _GREETING_SECONDS / self._ledger.clock.speed)
        with suppress(ConnectionClosed):
            while True:
                self._charger.has_work.clear()
                with suppress(NoAnswer):
                    if not await self._make_a_call():
                        await self._charger.has_work.wait()
        await asyncio.Future()  # the channel may still have frames to pass on, and ends the connection when it is done

    async def _make_a_call(self) -> bool:
        """Whether there was one to make."""
        charger, now = self._charger, self._ledger.clock.now()
        if charger.needs_setting_up:
            charger.needs_setting_up = False
            await self._set_up()
            return True
        for connector in charger.connectors.values():
            if due := connector.due(now):
                await self._send(connector, *due)
                return True
        for connector in charger.connectors.values():
            if self._takes_triggers and connector.meter_is_due(now):
                connector.meter_asked_at, self._takes_triggers = now, False
                reply = await self._channel.call(self._dialect.trigger("MeterValues", connector.number))
                self._takes_triggers = reply is not None and reply.get("status") != "NotImplemented"
                return True
        if self._changes:
            setting, value = self._changes.popitem()
            charger.changed_settings.add(setting.key)
            await self._channel.call(self._dialect.change_setting(setting, value))
            return True
        if self._unasked:
            await self._channel.call(self._dialect.trigger("StatusNotification", self._unasked.pop()))
            return True
        return await self._clear_leftovers()

    async def _set_up(self) -> None:
        charger, dialect, live = self._charger, self._dialect, self._ledger.live
        self._unasked, settings = list(charger.connectors), {}
        with suppress(NoAnswer):
            settings = dict(dialect.settings_in(await self._channel.call(dialect.read_settings()) or {}))
        units = {unit.strip().lower() for unit in settings.get(RATE_UNIT, "").split(",")}
        takes_amps, takes_watts = bool(units & {"current", "a"}), bool(units & {"power", "w"})
        if takes_amps != takes_watts and not charger.quirks.unit:
            charger.unit = "A" if takes_amps else "W"
        self._stack_levels = min(fields.whole(settings.get(STACK_LEVELS)) or 0, _MOST_STACK_LEVELS)
        # What a back end has asked for stays.
        changes = {}
        measurands = [name.strip() for name in settings.get(MEASURANDS, "").split(",") if name.strip()]
        if missing := [name for name in (ENERGY, POWER, CURRENT) if name not in measurands]:
            changes[MEASURANDS] = ",".join(measurands + missing)
        if not 0 < (fields.whole(settings.get(SAMPLE_INTERVAL)) or 0) <= live.sample_seconds:
            changes[SAMPLE_INTERVAL] = str(live.sample_seconds)
        if not live.watch_only:
            self._changes = {one: value for one, value in changes.items() if one.key not in charger.changed_settings}

    async def _send(self, connector: Connector, profile: ProfileSlot, limit: Limit) -> None:
        charger, ledger = self._charger, self._ledger
        transaction = connector.session.transaction if connector.session and profile is not connector.default else None
        if ledger.live.watch_only:
            connector.pretend(profile, limit)
            ledger.note_sent(charger, connector, limit, "not sent")
            return
        # Written down first: after a crash, the link must count on every limit that the charger may have got.
        profile.sending(limit)
        ledger.keep(charger)
        outcome = "no answer"
        try:
            reply = await self._channel.call(set_profile(charger, connector, limit, transaction, ledger.clock.now()))
            status = (reply or {}).get("status")
            outcome = status if isinstance(status, str) and status in _KNOWN_OUTCOMES else "an error"
            connector.answered(profile, limit, ledger.clock.now(), is_accepted=outcome == "Accepted")
            ledger.keep(charger)
            ledger.changed.set()
        finally:
            ledger.note_sent(charger, connector, limit, outcome)

    async def _clear_leftovers(self) -> bool:
        """Once, and while no vehicle is there: an old profile at a higher level would silently outrank the link's."""
        charger = self._charger
        is_idle = all(one.state == AVAILABLE and not one.session for one in charger.connectors.values())
        if charger.is_cleared or self._stack_levels < 1 or self._ledger.live.watch_only or not is_idle:
            return False
        try:
            reply = await self._channel.call(self._dialect.clear_default_profiles(self._stack_levels))
        finally:
            self._stack_levels -= 1
        charger.is_cleared = self._stack_levels == 0
        if reply and reply.get("status") == "Accepted":  # some chargers clear more than they are asked to
            self._ledger.send_limits_again(charger)
        self._ledger.keep(charger)
        return True
