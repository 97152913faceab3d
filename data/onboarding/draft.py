"""The text of a site file for what was found. No limit, price, unit or time zone is guessed."""

import json
import os
import re
import textwrap
from collections.abc import Iterator, Sequence
from pathlib import Path

from ...models.core.schema.site import RESERVED_NAMES
from ..open_questions import OPEN
from .findings import FileRole, Finding, Unused

_COMMENT_WIDTH = 116
_LONGEST_NAME = 40
"""In characters. An asset's name heads columns and legends."""
_TABLES = {FileRole.LOAD: "loads", FileRole.PV: "pv", FileRole.WIND: "wind", FileRole.CHARGING_LOG: "fleets"}
_INTRODUCTION = (
    f"Replace each {OPEN} with your answer, and write numbers without quotes. `chargeahead check` lists those that "
    "are left."
)
_BATTERY = """
# No export shows a battery. If the site has one, or to see what one would save, fill this in:
# [[batteries]]
# name = "battery"
# capacity_kwh =
# charge_kw =
# discharge_kw ="""


def site_text(folder: Path, findings: Sequence[Finding], unused: Sequence[Unused]) -> str:
    folder = folder.resolve()
    lines = [
        _comment(_INTRODUCTION),
        *_site_keys(folder, findings),
        *_unused_files(unused),
        *_grid(folder, findings),
        *_assets(folder, findings),
        _BATTERY,
    ]
    return re.sub(r"\n{3,}", "\n\n", "\n".join(lines)) + "\n"


def _comment(text: str) -> str:
    printable = "".join(character if character.isprintable() else " " for character in text)
    lines = textwrap.wrap(printable, _COMMENT_WIDTH, break_long_words=False, break_on_hyphens=False)
    return "\n".join(f"# {line}" for line in lines)


def _ask(key: str, question: str) -> str:
    return f"\n{_comment(question)}\n{key} = {OPEN}\n"


def _set(key: str, text: str) -> str:
    return f"{key} = {json.dumps(text, ensure_ascii=False)}"


def _with_role(findings: Sequence[Finding], *roles: FileRole) -> list[Finding]:
    return [finding for finding in findings if finding.role in roles]


def _site_keys(folder: Path, findings: Sequence[Finding]) -> Iterator[str]:
    yield "\n" + _set("name", folder.name[:_LONGEST_NAME] or "site")
    yield _ask(
        "timezone", 'The site\'s time zone, such as "Europe/Berlin". Stamps that name no zone are taken to be in it.'
    )
    currencies = {finding.currency for finding in findings if finding.currency}
    if len(currencies) == 1:
        yield _set("currency", currencies.pop())
    else:
        yield _ask("currency", 'The currency of all prices, such as "EUR" or "USD". None is converted.')
    if _with_role(findings, FileRole.PV):
        yield _ask("latitude", "Degrees north, such as 50.85. The PV's clock is checked against the sun there.")
        yield _ask("longitude", "Degrees east, such as 4.35. West is negative.")
    yield '\n# Forecasts are better with the public holidays of the country or region:\n# holidays = "DE-BY"'


def _unused_files(unused: Sequence[Unused]) -> Iterator[str]:
    for number, left_out in enumerate((left_out for left_out in unused if left_out.may_matter), 1):
        remedy = "Add it by hand if the site needs it, and delete the next line."
        yield _ask(f"left_out_{number}", f"{left_out.file.name} is {left_out.description} {remedy}")


def _grid(folder: Path, findings: Sequence[Finding]) -> Iterator[str]:
    yield "\n[grid]"
    yield _ask("import_limit_kw", "The most that the site may draw, in kW, from its grid contract.")
    prices = _with_role(findings, FileRole.IMPORT_PRICE)
    if tariffs := _with_role(findings, FileRole.TARIFF):
        yield from _one_file(folder, "tariff", tariffs, file_key="urdb")
        for price in prices:
            yield _comment(f"The tariff gives the prices, so {price.file.name} is not used.")
    else:
        if prices:
            yield from _one_file(folder, "import_price", prices)
            fees = "What each kWh costs on top of the file's price, in network fees, levies and taxes. 0 if nothing."
            yield _ask("import_price.offset", fees)
        else:
            yield _ask("import_price", "The price of a kWh, since no file of prices was found.")
        yield _ask("peak_price_per_kw", "The charge for each kW of the month's highest import. 0 if there is none.")
    export_prices = _with_role(findings, FileRole.EXPORT_PRICE)
    if export_prices or _with_role(findings, FileRole.PV, FileRole.WIND):
        yield _ask("export_limit_kw", "The most that the site may feed in, in kW. 0 if it may not.")
        if export_prices:
            yield from _one_file(folder, "export_price", export_prices)
        else:
            yield _ask("export_price", "What a kWh that is fed in earns: a number, or a series as for import_price.")


def _one_file(folder: Path, key: str, candidates: Sequence[Finding], file_key: str = "file") -> Iterator[str]:
    """The keys of a source. If there are several candidates, the user chooses."""
    if len(candidates) > 1:
        paths = ", ".join(json.dumps(_path(folder, finding.file), ensure_ascii=False) for finding in candidates)
        yield _ask(f"{key}.{file_key}", f"Which of these files applies to the site? {paths}.")
        if unitless := [finding for finding in candidates if "unit" in finding.questions]:
            names = ", ".join(finding.file.name for finding in unitless)
            yield _ask(f"{key}.unit", f"For {names}: {unitless[0].questions['unit']} Otherwise delete the next line.")
        return
    (finding,) = candidates
    yield _set(f"{key}.{file_key}", _path(folder, finding.file))
    if finding.column:
        yield _set(f"{key}.column", finding.column)
    for open_key, question in finding.questions.items():
        yield _ask(f"{key}.{open_key}", question)


def _path(folder: Path, file: Path) -> str:
    """From the site file's folder, so that the two can be moved together."""
    try:
        return Path(os.path.relpath(file.parent.resolve() / file.name, folder)).as_posix()
    except ValueError:  # on another drive
        return file.absolute().as_posix()


def _assets(folder: Path, findings: Sequence[Finding]) -> Iterator[str]:
    assets = _with_role(findings, *_TABLES)
    taken = list(RESERVED_NAMES)
    for asset in sorted(assets, key=lambda asset: list(_TABLES).index(asset.role)):
        shares_file = sum(other.file == asset.file for other in assets) > 1
        taken.append(_free_name(asset.role.name.lower() if shares_file else asset.file.name.split(".")[0], taken))
        yield f"\n[[{_TABLES[asset.role]}]]\n{_set('name', taken[-1])}"
        if asset.role is FileRole.CHARGING_LOG:
            yield from _one_file(folder, "history", [asset])
            yield _ask("charger_kw", f"The rating of each charger in {asset.file.name}, in kW.")
        else:
            yield from _one_file(folder, "forecast_kw" if asset.is_forecast else "measured_kw", [asset])
        if doubt := _what_it_meters(asset, assets):
            yield _ask("confirm", f"{doubt} Once you are sure, delete the next line.")


def _what_it_meters(asset: Finding, assets: Sequence[Finding]) -> str:
    """What has to hold so that nothing counts twice. No export shows what is behind its meter."""
    twins = [other.file.name for other in assets if other is not asset and other.role is asset.role]
    sentences = []
    if asset.role is FileRole.LOAD:
        sentences.append(
            f"{asset.file.name} is taken as consumption without the site's chargers, PV and batteries. If it meters "
            "the grid connection, take them out of it first, or they count twice."
        )
    if twins:
        sentences.append(
            f"{asset.file.name} is added to {', '.join(twins)}. Exports of one meter or log must be joined into one "
            "file instead, and a forecast belongs in the table of its meter."
        )
    return " ".join(sentences)


def _free_name(wanted: str, taken: Sequence[str]) -> str:
    name = re.sub(r"[\W_]+", "-", wanted)[:_LONGEST_NAME].strip("-").lower() or "asset"
    return next(free for free in (name, *(f"{name}-{n}" for n in range(2, len(taken) + 3))) if free not in taken)
