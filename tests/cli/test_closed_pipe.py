"""Commands whose output nobody reads."""

import os
import subprocess

import pytest
from commands import COMMAND

from chargeahead.cli.closed_pipe import ending_quietly_on_a_closed_pipe
from chargeahead.cli.running import clean_exit


@pytest.mark.parametrize("error", [BrokenPipeError(), ExceptionGroup("tasks", [BrokenPipeError()])])
def test_a_command_that_is_cut_short_blames_no_store(error, capsys):
    with pytest.raises(SystemExit) as ended, ending_quietly_on_a_closed_pipe(), clean_exit():
        raise error
    assert (ended.value.code, capsys.readouterr().err) == (1, "")


def test_output_that_is_left_at_the_exit_is_dropped_quietly():
    reader, writer = os.pipe()
    os.close(reader)
    with os.fdopen(writer, "wb") as closed:
        buffered = {**os.environ, "PYTHONUNBUFFERED": ""}
        done = subprocess.run([COMMAND, "--version"], env=buffered, stdout=closed, stderr=subprocess.PIPE, text=True)
    assert (done.returncode, done.stderr) == (0, "")
