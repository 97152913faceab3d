"""Runs the installed command as a user would."""

import json
import subprocess
import sys
from pathlib import Path

COMMAND = Path(sys.executable).with_name("chargeahead")


def run(*arguments, cwd, env=None, expect=0):
    done = subprocess.run(
        [COMMAND, *map(str, arguments)], cwd=cwd, env=env, capture_output=True, text=True, timeout=600
    )
    assert done.returncode == expect, done.stderr
    assert "Traceback" not in done.stderr
    return done


def run_json(*arguments, cwd, env=None):
    return json.loads(run(*arguments, "--json", cwd=cwd, env=env).stdout)
