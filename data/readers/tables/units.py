"""Units, as headings and the key `unit` write them."""

import re
from dataclasses import dataclass

from ....models.core.schema.sources import Kind
from .words import fold, words


@dataclass(frozen=True)
class Unit:
    name: str
    kind: Kind | None
    """None for a unit that measures nothing we read, such as volts."""
    factor: float = 1.0
    shift: float = 0.0
    """A value × `factor` + `shift` is in the kind's standard unit."""
    per_interval: bool = False
    """Whether it is an energy, which the interval's hours turn into a mean power."""


_PREFIXES = {"": 1e-3, "k": 1.0, "M": 1e3, "G": 1e6}
"""kW for one W with this prefix."""
_POWERS = {
    f"{prefix}W{suffix}".lower(): Unit(f"{prefix}W{suffix}", "power", factor, per_interval=suffix == "h")
    for prefix, factor in _PREFIXES.items()
    for suffix in ("", "h", "p")
}
_MONEY = {"€", "$", "£", "eur", "euro", "usd", "gbp", "chf", "dkk", "nok", "sek", "kr", "pln", "czk", "huf", "ron"}
_MONEY |= {"aud", "cad", "nzd", "jpy", "cny", "inr", "krw", "brl"}
_CENTS = {"¢", "c", "ct", "cts", "cent", "cents", "eurocent", "p", "pence", "ore", "øre", "rp", "rappen"}
_PER_AREA = {
    "w": Unit("W/m²", "irradiance"),
    "kw": Unit("kW/m²", "irradiance", 1e3),
    "wh": Unit("Wh/m²", "irradiance", per_interval=True),
    "kwh": Unit("kWh/m²", "irradiance", 1e3, per_interval=True),
    "j": Unit("J/m²", "irradiance", 1 / 3600, per_interval=True),
    "kj": Unit("kJ/m²", "irradiance", 1 / 3.6, per_interval=True),
    "mj": Unit("MJ/m²", "irradiance", 1e3 / 3.6, per_interval=True),
}
_OTHERS = {
    spelling: unit
    for spellings, unit in {
        "c,degc,deg c,celsius,degree celsius": Unit("°C", "temperature"),
        "f,degf,deg f,fahrenheit": Unit("°F", "temperature", 5 / 9, -160 / 9),
        "k,kelvin": Unit("K", "temperature", shift=-273.15),
        "m s,ms,mps": Unit("m/s", "wind_speed"),
        "km h,kmh,kph": Unit("km/h", "wind_speed", 1 / 3.6),
        "mph,mp h": Unit("mph", "wind_speed", 0.44704),
        "kn,kt,knots": Unit("kn", "wind_speed", 1852 / 3600),
        "a,amps,amperes": Unit("A", "current"),
        "%,percent,pct": Unit("%", "share", 0.01),
        "j cm2": Unit("J/cm²", "irradiance", 1e4 / 3600, per_interval=True),
    }.items()
    for spelling in spellings.split(",")
}
_FOREIGN = {"v", "kv", "va", "kva", "mva", "var", "kvar", "kvarh", "mvar", "hz", "m3", "therms", "mj", "gj"}
_FOREIGN |= {"varh", "mvarh", "vah", "kvah", "mvah", "ccf"}
"""Units of things that are not read. A column in one of them is known not to hold the series."""
_SPELLED_OUT = re.compile(
    r"(?i)(?<![a-z])(?:(?P<prefix>kilo|mega|giga|)watts?(?P<hours>[- ]?(?:hours?|stunden?|uur|heures?))?"
    r"|(?P<symbol>[kmg]?)w-?hrs?)(?![a-z])"
)
_BRACKETS = re.compile(r"[\[(]([^\[\]()]*)[\])]")

STANDARD_UNITS: dict[Kind, Unit] = {
    "price": Unit("per kWh", "price"),
    "power": _POWERS["kw"],
    "current": _OTHERS["a"],
    "irradiance": _PER_AREA["w"],
    "temperature": _OTHERS["c"],
    "wind_speed": _OTHERS["m s"],
    "share": Unit("a plain number", "share"),
    "ratio": Unit("a plain number", "ratio"),
}
"""The unit in which each kind of series is returned."""
UNIT_EXAMPLES: dict[Kind, str] = {
    "price": '"EUR/MWh", "ct/kWh" or "EUR/kWh"',
    "power": '"W", "kW" or "MW", or "kWh" for energy per interval',
    "current": '"A"',
    "irradiance": '"W/m2", or "Wh/m2" for energy per interval',
    "temperature": '"C", "F" or "K"',
    "wind_speed": '"m/s", "km/h", "mph" or "kn"',
    "share": '"%"',
}
"""What a message suggests for the key `unit`."""


def _with_symbols(text: str) -> str:
    """The text with `kilowatt-hours`, `kWHr` or `K Wh` written as kWh, and so on."""

    def symbol(found: re.Match[str]) -> str:
        prefix = (found["prefix"] or found["symbol"] or "")[:1].upper().replace("K", "k")
        return f"{prefix}W{'h' if found['hours'] or found['symbol'] is not None else ''}"

    return _SPELLED_OUT.sub(symbol, re.sub(r"\b[kK] (?=Wh?\b)", "k", text))


def parse_unit(text: str, kind: Kind | None = None) -> Unit | None:
    """The unit that a text spells, or None unless the text is a unit and nothing else."""
    text = _with_symbols(text)
    parts = [word for word in words(text) if word not in ("per", "in")]
    if unit := _OTHERS.get(" ".join(parts)):
        return unit
    if " ".join(parts) in _FOREIGN or (len(parts) == 1 and parts[0] in _MONEY and kind != "price"):
        return Unit(text.strip(), None)
    only_unit_words = all(
        part in _POWERS.keys() | _PER_AREA.keys() | _MONEY | _CENTS | {"m", "m2", "2", "h"} for part in parts
    )
    return _unit_among_words(text, kind) if only_unit_words else None


def unit_in(heading: str, kind: Kind | None = None) -> Unit | None:
    """The unit that a heading names, in brackets or among its words."""
    for inside in _BRACKETS.findall(heading):
        if unit := parse_unit(inside, kind):
            return unit
    parts = words(heading)
    if unit := _unit_among_words(_with_symbols(heading), kind):
        return unit
    # A lone letter at the end is more often a label, as in `building_c`, than a unit.
    for ending in (" ".join(parts[-2:]), " ".join(parts[-1:])):
        if (unit := _OTHERS.get(ending)) and (unit.kind == kind or ending == "%"):
            return unit
    return None


def _unit_among_words(text: str, kind: Kind | None) -> Unit | None:
    """A unit of irradiance, price, power or energy anywhere among the words of a text."""
    folded = re.sub(r"(?<![a-z])(eur|usd|gbp|ct)(?=[km]wh)|(?<=[a-z]{3})(?=[km]wh\b)", r"\g<0> ", fold(text))
    parts = words(text) if words(folded) == words(fold(text)) else words(folded)
    area = re.search(r"(?<![a-z])(k?wh?|[km]?j)[ _/.]*(?:per[ _])?m[ _^*-]*2(?!\d)", folded)
    if area:
        return _PER_AREA[area[1]]
    powers = [_POWERS[part] for part in parts if part in _POWERS]
    energies = [unit for unit in powers if unit.per_interval]
    money = next((part for part in parts if part in _MONEY), "")
    if energies and (money or kind == "price" or re.search(r"\b(ct|cents?|p) ?/", folded)):
        before = parts[: parts.index(energies[0].name.lower())]
        # A lone c or p stands for cents only right before the energy.
        cents = bool(_CENTS & set(before[-3:]) - {"c", "p"} or _CENTS & {word for word in before[-2:] if word != "per"})
        name = f"{'hundredths' if cents else money.upper()} per {energies[0].name}".strip()
        return Unit(name, "price", (0.01 if cents else 1.0) / energies[0].factor)
    # A rating, as in `roof 250 kWp`, is not the column's unit.
    stated = [
        _POWERS[part] for position, part in enumerate(parts) if part in _POWERS and not _is_rating(parts, position)
    ]
    if stated and re.search(r"wh ?/ ?h\b", folded):
        return _POWERS[stated[0].name.lower().removesuffix("h")]
    return stated[0] if stated else None


def _is_rating(parts: list[str], position: int) -> bool:
    return parts[position].endswith("p") and position > 0 and parts[position - 1].isdigit()


def without_unit(heading: str) -> list[str]:
    """A heading's words up to its unit: `Belgien [€/MWh] Originalauflösungen` and `load_kw` lose their tails."""
    for bracket in _BRACKETS.finditer(heading):
        if parse_unit(bracket[1]) or fold(bracket[1]) in ("utc", "gmt", "hh:mm:ss", "min", "h", "s"):
            return words(heading[: bracket.start()])
    parts = words(heading)
    while len(parts) > 1 and (parts[-1] in _POWERS or parts[-1] in _MONEY or parts[-1] in ("%", "per", "in", "utc")):
        parts.pop()
    return parts
