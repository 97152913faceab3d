"""Meter exports: Fluvius, Green Button CSV and Home Assistant."""

from dataclasses import replace

from ....models.core.schema.sources import Kind
from ..tables.sheet import Sheet, as_tuple
from ..tables.words import fold, listed, quoted, words

_DIRECTIONS = {
    "offtake": {"offtake", "afname", "prelevement", "import", "consumption"},
    "injection": {"injection", "injectie", "export"},
}


def fluvius(sheet: Sheet, column: str | tuple[str, ...] | None) -> Sheet | None:
    """Flanders' meter export has a row for each direction and quarter-hour, booked to the day or the night register."""
    register, volume = sheet.find("Register", "Registre"), sheet.find("Volume")
    if not (register and volume and any("ean" in words(heading) for heading in sheet.cells)):
        return None
    asked = [name for name in as_tuple(column or ()) if fold(name) != "volume"]
    present = sheet.labels(register)

    def registers(name: str) -> list[str]:
        direction = next((names for names in _DIRECTIONS.values() if fold(name) in names), set())
        return [label for label in present if fold(label) == fold(name) or direction & set(words(label))]

    # With nothing asked, the offtake; or what is left of the registers after `where`.
    chosen = [label for name in asked for label in registers(name)] if asked else registers("offtake") or present
    chosen = [label for label in chosen if not {"reactive", "reactief"} & set(words(label))]
    if not chosen:
        raise sheet.fault(
            f"has no register {listed(asked or ['offtake'])}. Set column to one of {listed([*_DIRECTIONS, *present])}."
        )
    if unknown := [
        label for label in present if label not in (*chosen, *registers("offtake"), *registers("injection"))
    ]:
        sheet = sheet.warning(f"the registers {listed(unknown)} are neither offtake nor injection, and are left out.")
    sheet = sheet[sheet.having(register, chosen)].noting(f"Registers: {listed(chosen)}.")
    if status := sheet.find("Validation status", "Validatiestatus", "Statut de validation"):
        idle = sheet.having(status, ("No consumption", "Geen verbruik", "Pas de consommation"))
        if (idle := idle & sheet.having(volume, ("",))).any():
            sheet = sheet.filling(volume, idle, "0").noting("An empty volume marked as no consumption is zero.")
    file_format = replace(
        sheet.format, usual_zone="Europe/Brussels", day_first=True, decimal=",", usual_columns={"power": (volume,)}
    )
    return sheet.known_as("Fluvius", file_format)


def green_button(sheet: Sheet, kind: Kind) -> Sheet | None:
    usage = sheet.find("USAGE", "IMPORT")
    if not (usage and sheet.find("TYPE") and sheet.find("DATE") and sheet.find("START TIME")):
        return None
    return sheet.known_as("Green Button", replace(sheet.format, usual_columns={"power": (usage,)}))


def home_assistant(sheet: Sheet, column: str | tuple[str, ...] | None) -> Sheet | None:
    """A history export has a row for each change of state of each entity. `column` chooses the entity."""
    entity, state = sheet.find("entity_id"), sheet.find("state")
    if not (entity and state and sheet.find("last_changed")):
        return None
    present = [label for label in sheet.labels(entity) if "." in label and " " not in label]
    asked = {fold(name) for name in as_tuple(column or ())} - {"state"}
    chosen = [label for label in present if not asked or asked & {fold(label), fold(label.partition(".")[2])}]
    if len(chosen) != 1:
        raise sheet.fault(f"one entity must be chosen. Set column to one of {listed(present)}.")
    sheet = sheet[sheet.having(entity, chosen)].noting(f"Entity: {quoted(chosen[0])}.")
    file_format = replace(sheet.format, state_log=True, usual_columns={"power": (state,)})
    return sheet.known_as("Home Assistant history", file_format)
