"""Soaks the live link in dropped sockets, lost, late and repeated messages, stale set-points and restarts.

It needs Node, and `npm ci` in tests/peers. Time is simulated, so an hour takes about six seconds.
"""

import argparse
import logging
import sys
import tempfile
from collections import Counter
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from linked import in_event_loop
from soak import soak


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs=2, default=(100, 112), metavar=("FIRST", "STOP"))
    parser.add_argument("--minutes", type=int, default=60)
    options = parser.parse_args()
    logging.disable(logging.WARNING)
    failures, mishaps = 0, Counter()
    for seed in range(*options.seeds):
        with tempfile.TemporaryDirectory() as folder:
            amps, stored_wh, registered_wh, happened = in_event_loop(soak)(Path(folder), seed, options.minutes)
        off_wh = {name: stored_wh.get(name, 0) - wh for name, wh in registered_wh.items() if stored_wh.get(name) != wh}
        print(f"seed {seed}: at most {amps:.1f} of 48 A; {sum(registered_wh.values()):,} Wh, off by {off_wh or 0}")
        failures, mishaps = failures + (round(amps, 6) > 48 or bool(off_wh)), mishaps + happened
    print(f"{failures} failures in {dict(mishaps)}")
    return bool(failures)


if __name__ == "__main__":
    sys.exit(main())
