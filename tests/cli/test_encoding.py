"""Commands under a locale that knows only ASCII."""

import os
import subprocess
import sys
from pathlib import Path


def test_arguments_file_names_and_output_may_have_any_letter(tmp_path):
    file = tmp_path / "Zählung.csv"
    file.write_text("id,Ankunft,Abfahrt,Wärme\nsüd,2026-06-10 08:00Z,2026-06-10 09:00Z,5\n", encoding="utf-8")
    columns = 'columns={arrival="Ankunft",departure="Abfahrt",energy_kwh="Wärme"}'
    done = subprocess.run(
        [Path(sys.executable).with_name("chargeahead"), "read", file, "--as", "sessions", "--set", columns],
        env={**os.environ, "LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"},
        capture_output=True,
        encoding="utf-8",
    )
    assert done.returncode == 0, done.stderr
    assert "\nsüd," in done.stdout
