"""Lets every command work under a locale that knows only ASCII, as cron and small containers may have."""

import io
import os
import sys


def use_unicode() -> None:
    """Under an ASCII locale, starts the command again in Python's UTF-8 mode, which only a new interpreter can enter.

    That mode covers arguments and file names as well as output, and the servers and workers inherit it. Under any
    other locale, a character that it lacks is printed as an escape.
    """
    if sys.getfilesystemencoding() == "ascii" and os.environ.get("PYTHONUTF8") != "1":
        os.execve(sys.executable, [sys.executable, *sys.orig_argv[1:]], {**os.environ, "PYTHONUTF8": "1"})
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
