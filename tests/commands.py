"""Runs the installed command as a user would."""

import json
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import psutil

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


def descendants(process):
    return psutil.Process(process.pid).children(recursive=True)


def still_alive(processes):
    """They are killed, so that a test that fails leaves none behind."""
    alive = []
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            if process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                alive.append(process.cmdline())
                process.kill()
    return alive


def exit_code(process, children):
    """Of a command that is about to end, which must leave none of its children. The wait allows for a busy machine."""
    try:
        return process.wait(60)
    finally:
        process.kill()
        assert still_alive(children) == []
