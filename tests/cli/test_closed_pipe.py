"""Commands whose output nobody reads."""

import os
import subprocess

import pytest
from commands import COMMAND


@pytest.mark.parametrize(
    ("arguments", "unbuffered", "code"),
    [(["init", "yard"], "1", 1), (["--version"], "", 0)],
    ids=["while it runs", "as it exits"],
)
def test_a_closed_pipe_ends_a_command_quietly(tmp_path, arguments, unbuffered, code):
    reader, writer = os.pipe()
    os.close(reader)
    with os.fdopen(writer, "wb") as closed:
        done = subprocess.run(
            [COMMAND, *arguments],
            cwd=tmp_path,
            env={**os.environ, "PYTHONUNBUFFERED": unbuffered},
            stdout=closed,
            stderr=subprocess.PIPE,
            text=True,
        )
    assert (done.returncode, done.stderr) == (code, "")
