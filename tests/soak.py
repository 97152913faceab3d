"""A site on which everything goes wrong that can. `benchmarks/live_soak.py` runs it for longer than the tests do."""

import random
from collections import Counter

from linked import yard

NAMES = "ABCDEF"
MISHAPS = {"come or go": 10, "drop": 3, "lose an answer": 2, "repeat": 4, "restart": 1, "set-points": 2, "nothing": 6}


async def soak(folder, seed, minutes):
    """Returns the highest current on the 48 A fuse, each charger's stored and registered Wh, and what happened."""
    rng, present, happened = random.Random(seed), set(), Counter()
    async with yard(folder) as site:
        for name in NAMES:
            await site.add(name, version=rng.choice(["1.6", "2.0.1"]), lag=rng.choice([0, 2, 4, 10]))
        end = site.clock.time + 60 * minutes
        while site.clock.time < end:
            name, (mishap,) = rng.choice(NAMES), rng.choices(list(MISHAPS), MISHAPS.values())
            happened[mishap] += 1
            if mishap == "come or go" and name in present:
                present.remove(name)
                await site.peers("unplug", name, withStop=rng.random() > 0.2)
            elif mishap == "come or go":
                present.add(name)
                await site.plug(name, wants=rng.choice([10, 16, 32, 32]), phases=rng.choice([1, 3, 3]))
            elif mishap == "drop":
                await site.peers("drop", name)
            elif mishap == "lose an answer":
                await site.peers("set", name, losesAnswer=True)
            elif mishap == "repeat":
                await site.peers("repeat", name, back=rng.choice([1, 2, 5, 20, 100]))
            elif mishap == "restart":
                await site.stop()
                away_seconds = rng.choice([10, 60, 1200])
                await site.run(away_seconds, step=away_seconds / 20)
                await site.start()
            elif mishap == "set-points":  # they soon go stale, as when Prefect is dead
                orders = [
                    {"asset": "cars", "session": one.session, "kw": rng.uniform(0, 22), "kept_kw": 0, "spare_kw": 0}
                    for one in site.link.status().connectors
                    if one.session
                ]
                site.publish(orders, minutes=rng.choice([-14, 1]))
            await site.run(rng.choice([2, 2, 4, 12]))
            for name in NAMES:
                if not site.online[name] and rng.random() < 0.25:
                    await site.connect(name, boot=rng.random() < 0.2)

        # A last vehicle at each charger shows where its register stood, also if the stop before was lost.
        for name in NAMES:
            await site.peers("set", name, losesAnswer=False)
            if not site.online[name]:
                await site.connect(name)
            for command in ("unplug", "plug", "unplug")[name not in present :]:
                await site.run(4)
                await site.peers(command, name)
        await site.run(2)
        await site.stop()
        stored_wh = Counter()
        for session in site.sessions():
            stored_wh[session["charger"]] += round(1000 * float(session["energy_kwh"]))
        registered_wh = {name: (await site.peers("read", name))["register"] - 1000 for name in NAMES}
    return site.highest, dict(stored_wh), registered_wh, happened
