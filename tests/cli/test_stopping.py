"""How a command ends on a signal, and what it shows meanwhile. `test_servers` does the same with Prefect."""

import os
import select
import signal
import subprocess
import sys
import time

import psutil
import pytest
from commands import descendants, exit_code, still_alive

STUCK_COMMAND = """
import ctypes, signal, subprocess, sys, threading
from chargeahead.cli.main import app, main

@app.command()
def stuck(library: str):
    deaf = "import signal, time; signal.pthread_sigmask(signal.SIG_BLOCK, signal.valid_signals()); time.sleep(600)"
    subprocess.Popen([sys.executable, "-c", deaf])

    def solve():
        signal.pthread_sigmask(signal.SIG_BLOCK, signal.valid_signals())
        libc = getattr(ctypes, library)(None)
        libc.write(1, b"solving\\n", 8)
        libc.sleep(600)

    threading.Thread(target=solve).start()
    threading.Event().wait()

for number in (signal.SIGINT, signal.SIGHUP):  # whatever started the tests may ignore them
    signal.signal(number, signal.SIG_DFL)
main()
"""
RELEASES_THE_INTERPRETER, HOLDS_THE_INTERPRETER = "CDLL", "PyDLL"


def stuck_in_native_code(library):
    command = [sys.executable, "-c", STUCK_COMMAND, "stuck", library]
    process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, process_group=0)
    assert process.stdout.readline() == "solving\n"
    return process, descendants(process)


@pytest.mark.parametrize(
    ("number", "code", "said"),
    [(signal.SIGTERM, 143, "SIGTERM"), (signal.SIGINT, 130, "Ctrl-C"), (signal.SIGHUP, 129, "SIGHUP")],
)
def test_a_signal_ends_a_command_inside_native_code_with_its_children(number, code, said):
    process, children = stuck_in_native_code(HOLDS_THE_INTERPRETER)
    os.killpg(process.pid, number)
    assert exit_code(process, children) == code
    assert process.stderr.read() == f"Stopped by {said}.\n"


def test_a_command_that_is_killed_outright_takes_its_children_along():
    process, children = stuck_in_native_code(RELEASES_THE_INTERPRETER)
    process.kill()
    process.wait()
    select.select([process.stdout], [], [], 20)  # its end comes when the last of them has closed it
    psutil.wait_procs(children, 0.5)
    assert still_alive(children) == []


def test_a_log_hears_of_long_work_again_and_again(monkeypatch, capsys):
    from chargeahead.cli import progress

    monkeypatch.setattr(progress, "_LONGEST_SILENCE_SECONDS", 0.05)
    said, deadline = "", time.monotonic() + 60
    with progress.showing_progress() as tell:
        for step in (1, 2, 3):
            tell(f"replay yard, step {step} of 3")
            while f"replay yard, step {step} of 3 (" not in said:
                assert time.monotonic() < deadline
                time.sleep(0.01)
                said += capsys.readouterr().err
    assert said.startswith("replay yard ...\n")
