"""SunSpec devices as registers, laid out from the order and size of each model's points."""

import struct

_FORMATS = {"i16": ">h", "u16": ">H", "i32": ">i", "u32": ">I", "f32": ">f"}
_NOT_IMPLEMENTED = {"i16": -0x8000, "u16": 0xFFFF, "i32": -0x80000000, "u32": 0xFFFFFFFF, "f32": float("nan")}
_METER = "A AphA AphB AphC A_SF 11 W WphA WphB WphC W_SF 84"
LAYOUTS = {
    1: "Mn:text Md:text 34",
    103: "12 W W_SF 36",
    113: "20 W:f32 38",
    124: "WChaMax:u16 2 StorCtl_Mod:u16 2 ChaState:u16 3 OutWRte InWRte 1 InOutWRte_RvrtTms:u16 1 ChaGriSet:u16 "
    "WChaMax_SF 3 ChaState_SF 2 InOutWRte_SF",
    160: "8",
    201: _METER,
    203: _METER,
    213: "A:f32 AphA:f32 AphB:f32 AphC:f32 18 W:f32 WphA:f32 WphB:f32 WphC:f32 90",
    701: "8 W 105 W_SF 38",
    704: "20 WSetEna:u16 WSetMod:u16 WSet:i32 WSetRvrt:i32 2 WSetEnaRvrt:u16 WSetRvrtTms:u32 22 WSet_SF 3",
    713: "2 SoC:u16 3 Pct_SF",
    802: "9 SoC:u16 35 W 8 SoC_SF 6 W_SF",
}
"""A point is an int16 unless it says otherwise. A number stands for so many registers of other points."""


def words_of(value, kind):
    packed = value.encode().ljust(32, b"\0") if kind == "text" else struct.pack(_FORMATS[kind], value)
    return list(struct.unpack(f">{len(packed) // 2}H", packed))


class SunSpec:
    """`models` has the values by model and point. Every other point is not implemented."""

    def __init__(self, models, base=40000):
        self.points, words = {}, words_of("SunS", "text")[:2]
        for model, values in {1: {"Mn": "Acme", "Md": "One"}, **models}.items():
            body = []
            for point in LAYOUTS[model].split():
                name, _, kind = point.partition(":")
                if name.isdigit():
                    body += [0x8000] * int(name)
                    continue
                kind = kind or "i16"
                self.points[model, name] = base + len(words) + 2 + len(body), kind
                body += words_of(values[name] if name in values else _NOT_IMPLEMENTED[kind], kind)
            words += [model, len(body), *body]
        self.holding = dict(enumerate([*words, 0xFFFF, 0], base))

    def address(self, model, name):
        return self.points[model, name][0]

    def changed(self, model, name, value):
        address, kind = self.points[model, name]
        return dict(enumerate(words_of(value, kind), address))

    def value(self, holding, model, name):
        address, kind = self.points[model, name]
        words = [holding[str(address + n)] for n in range(len(words_of(0, kind)))]
        return struct.unpack(_FORMATS[kind], struct.pack(f">{len(words)}H", *words))[0]
