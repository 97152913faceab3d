"""What `check --live` prints."""

from pathlib import Path

import typer

from .running import clean_exit, say


def check_modbus(site: Path) -> None:
    """Exits with 1 if a device gives no reading."""
    from ..data.site_file import load_portfolio
    from ..live.modbus.commissioning import check_devices

    with clean_exit():
        findings = check_devices(load_portfolio(site))
    print("\n".join(findings.lines), flush=True)
    for warning in findings.warnings:
        say(f"warning: {warning}")
    for fault in findings.faults:
        say(f"error: {fault}")
    if findings.faults:
        raise typer.Exit(1)
