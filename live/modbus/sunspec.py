"""Finds a device's registers by SunSpec: the marker "SunS", and then a chain of models, each with its id and length.

The offsets count from a model's first register after its length. They are those of the SunSpec Alliance's model
definitions, and the comments give its names for the points.
"""

from collections.abc import Iterable
from dataclasses import dataclass

from ...models.core.schema.modbus import Register, RegisterType, SwitchRegister
from .connection import DeviceFault, RequestRefused
from .register_map import ControlRegisters, RegisterMap
from .registers import ModbusUnit

MARKER = [0x5375, 0x6E53]
END_OF_CHAIN = 0xFFFF
_BASES = (40000, 50000, 0)
_MOST_MODELS = 100
"""Far more than any device has. It ends the walk through registers that only look like a chain."""
_KW_PER_W = 0.001
_PER_PERCENT = 0.01
_SOLAR_INPUTS = 160
"""The model of an inverter's PV trackers."""


@dataclass(frozen=True)
class _Model:
    id: int
    start: int

    def at(self, offset: int, type: RegisterType, exponent: int | None = None, scale: float = 1.0) -> Register:
        exponent_address = None if exponent is None else self.start + exponent
        return Register(address=self.start + offset, type=type, scale=scale, exponent_address=exponent_address)

    def switch(self, offset: int, held: float, released: float | None = None) -> SwitchRegister:
        return SwitchRegister(address=self.start + offset, held=held, released=released)


@dataclass(frozen=True)
class Chain:
    """A device's models. Of several with one id, the first counts."""

    unit: ModbusUnit
    models: tuple[_Model, ...]
    identity: str

    def first(self, *ids: int) -> _Model | None:
        return next((model for wanted in ids for model in self.models if model.id == wanted), None)

    async def first_with_value(self, registers: Iterable[Register | None]) -> Register | None:
        values = await self.unit.read(filter(None, registers))
        return next((register for register, value in values.items() if value is not None), None)


async def walk(unit: ModbusUnit) -> Chain:
    address, models = await _base(unit) + len(MARKER), list[_Model]()
    while len(models) < _MOST_MODELS and address < END_OF_CHAIN:
        try:
            model_id, length = await unit.words(address, 2)
        except RequestRefused:  # some devices have no end mark, or no length after it
            break
        if model_id in (0, END_OF_CHAIN) or address + 2 + length > END_OF_CHAIN:
            break
        models.append(_Model(model_id, address + 2))
        address += 2 + length
    name = ""
    if models and models[0].id == 1:
        words = await unit.words(models[0].start, 32)  # Mn and Md
        name = f"{_text(words[:16])} {_text(words[16:])}".strip()
    listed = ", ".join(str(model.id) for model in models) or "none"
    return Chain(unit, tuple(models), f"{name or 'unnamed'}, with SunSpec models {listed}")


async def _base(unit: ModbusUnit) -> int:
    for base in _BASES:
        try:
            if await unit.words(base, len(MARKER)) == MARKER:
                return base
        except RequestRefused:
            continue
    raise DeviceFault("it has no SunSpec marker. Switch SunSpec on in it, or set sunspec = false and give registers.")


def _text(words: list[int]) -> str:
    text = b"".join(word.to_bytes(2) for word in words).split(b"\0")[0].decode(errors="replace")
    return "".join(filter(str.isprintable, text)).strip()


def meter_map(chain: Chain) -> RegisterMap:
    model = chain.first(203, 204, 202, 201, 213, 214, 212, 211)
    if model is None:
        return RegisterMap(identity=chain.identity)
    phases = range(1, min(model.id % 10, 3) + 1)
    if model.id < 210:
        power = [model.at(16 + phase, "int16", 20, _KW_PER_W) for phase in (0, *phases)]  # W, WphA to WphC
        amps = [model.at(phase, "int16", 4) for phase in phases]  # AphA to AphC
    else:
        power = [model.at(26 + 2 * phase, "float32", scale=_KW_PER_W) for phase in (0, *phases)]
        amps = [model.at(2 * phase, "float32") for phase in phases]
    return RegisterMap(power[0], tuple(amps), tuple(power[1:]), identity=chain.identity)


async def pv_map(chain: Chain) -> RegisterMap:
    return RegisterMap(await _inverter_power(chain), identity=chain.identity)


async def battery_map(chain: Chain) -> RegisterMap:
    storage, capacity, bank = chain.first(124), chain.first(713), chain.first(802)
    # A hybrid inverter's power includes its PV, so only the battery bank's own will do.
    power = None if chain.first(_SOLAR_INPUTS) else await _inverter_power(chain)
    power = power or (bank.at(45, "int16", 61, _KW_PER_W) if bank else None)  # W
    soc = await chain.first_with_value(
        model.at(offset, "uint16", exponent, _PER_PERCENT)
        for model, offset, exponent in ((capacity, 2, 6), (bank, 9, 54), (storage, 6, 20))  # SoC, SoC, ChaState
        if model
    )
    controls = [control for control in (await _set_point(chain), await _rate_limits(chain)) if control]
    control = min(controls, key=lambda control: control.timer is None, default=None)
    return RegisterMap(power, soc=soc, control=control, identity=chain.identity)


async def _inverter_power(chain: Chain) -> Register | None:
    der, whole, floating = chain.first(701), chain.first(103, 102, 101), chain.first(113, 112, 111)
    candidates = [  # W
        der.at(8, "int16", 114, _KW_PER_W) if der else None,
        whole.at(12, "int16", 13, _KW_PER_W) if whole else None,
        floating.at(20, "float32", scale=_KW_PER_W) if floating else None,
    ]
    # An inverter that sleeps may show no value in any of them.
    return await chain.first_with_value(candidates) or next(filter(None, candidates), None)


async def _set_point(chain: Chain) -> ControlRegisters | None:
    """Model 704 takes a power."""
    if (model := chain.first(704)) is None:
        return None
    power, timer = model.at(22, "int32", 53, _KW_PER_W), model.at(29, "uint32")  # WSet, WSetRvrtTms
    stays_on = model.at(28, "uint16")  # WSetEnaRvrt
    exponent = model.at(53, "int16")  # WSet_SF, since WSet itself may show nothing until it is first written
    found = await chain.unit.read([exponent, timer, stays_on])
    if found[exponent] is None:
        return None
    in_watts, enabled = model.switch(21, 1), model.switch(20, 1, released=0)  # WSetMod, WSetEna
    modes = (in_watts,) if found[stays_on] is None else (in_watts, model.switch(28, 0))
    return ControlRegisters("SunSpec model 704", (power,), None if found[timer] is None else timer, (enabled,), modes)


async def _rate_limits(chain: Chain) -> ControlRegisters | None:
    """Model 124 takes the most charge and the most discharge, in percent. Limits of x and −x leave only one power."""
    if (model := chain.first(124)) is None:
        return None
    rating, timer = model.at(0, "uint16", 16, _KW_PER_W), model.at(13, "uint16")  # WChaMax, InOutWRte_RvrtTms
    from_grid = model.at(15, "uint16")  # ChaGriSet
    found = await chain.unit.read([rating, timer, from_grid])
    if not (rating_kw := found[rating]):
        return None
    per_percent_kw = rating_kw * _PER_PERCENT
    limits = model.at(10, "int16", 23, per_percent_kw), model.at(11, "int16", 23, -per_percent_kw)  # OutWRte, InWRte
    both_limits = model.switch(3, 0b11, released=0)  # StorCtl_Mod
    modes = () if found[from_grid] is None else (model.switch(15, 1, released=found[from_grid]),)
    timed = None if found[timer] is None else timer
    return ControlRegisters("SunSpec model 124", limits, timed, (both_limits,), modes, rating_kw)
