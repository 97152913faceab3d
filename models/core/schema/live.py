"""The [live] table: how `serve` connects to a site's chargers, meters and batteries."""

from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, model_validator

from .base import Count, File, Flag, Name, Positive, Table, require
from .modbus import ModbusDevice

Port = Annotated[int, Field(strict=True, ge=0, le=65535)]


def _back_end_address(address: str) -> str:
    parts = urlsplit(address)
    require(
        (
            parts.scheme in ("ws", "wss") and bool(parts.hostname),
            'it is not a WebSocket address. Write it as "wss://billing.example/ocpp", without a charger\'s id.',
        ),
        ("@" not in parts.netloc, "remove the user name and password from it. Each charger's own are passed on."),
    )
    return address


class Quirks(Table):
    """What some chargers need, where the link cannot find it out from their answers."""

    chargers: tuple[Name, ...] = ()
    """The ids of the chargers that this table is for. Default: all that no other table names."""
    version: Literal["1.6", "2.0.1"] | None = None
    """The only version of OCPP that they may use. Default: 1.6 if a charger offers it."""
    unit: Literal["A", "W"] | None = None
    """The unit of their limits. Default: amperes on AC and watts on DC, unless a charger takes only one."""
    default_profile_only: Flag = False
    """Whether a session's limits are sent as TxDefaultProfile, for chargers that accept a TxProfile and ignore it."""
    relative: Flag = False
    """Whether profiles are Relative, with one period, for chargers that ignore Absolute ones."""
    never_pause: Flag = False
    """Whether vehicles keep their charger's min_amps whatever it costs. A fuse still pauses them."""
    obey_seconds: Positive = 15.0
    """A charger that still draws more than its limit after this long counts as fixed load."""

    @model_validator(mode="after")
    def _can_fall_back(self) -> Self:
        cause = "a relative default profile could not fall back to safe_amps"
        require(
            (not (self.relative and self.default_profile_only), f"{cause}. Remove relative or default_profile_only.")
        )
        return self


class Live(Table):
    port: Port = 9000
    """Chargers connect to ws://HOST:PORT/ID."""
    host: Name = "127.0.0.1"
    """The address to listen on. Use "0.0.0.0" for all of this machine's."""
    upstream: Annotated[str, AfterValidator(_back_end_address)] | None = None
    """Your own back end, to which every message is relayed. Each charger's id is added to this address."""
    upstream_certificate: File | None = None
    """A PEM file with the authority that signed the back end's certificate. Default: the system's authorities."""
    certificate: File | None = None
    """A PEM file with this machine's certificate chain. With it, chargers connect to wss://HOST:PORT/ID."""
    private_key: File | None = None
    """The certificate's key, unless it is in the same file."""
    allow_no_password: Flag = False
    """Whether a charger that has no password_env may connect. Anyone who reaches the port can then pose as it."""
    watch_only: Flag = False
    """Whether the link only records, and shows the limits that it would have sent."""
    folder: File = Field("recorded", validate_default=True)
    """The link keeps the state and the history in a folder within this one, named after the site."""
    guard_seconds: Annotated[Positive, Field(le=60)] = 2.0
    """How often the guard runs."""
    sample_seconds: Annotated[Count, Field(le=60)] = 10
    """How often chargers are asked to report their meters."""
    hold_minutes: Annotated[Positive, Field(ge=2, le=60)] = 15.0
    """With no word from the link, a charger falls to its safe_amps after this long, or rises to it after twice."""
    deviation_kw: Positive | None = None
    """A change of the other load by this much starts a control run. Default: a fifth of the import limit."""
    page_port: Port = 9001
    """The status page is at http://PAGE_HOST:PAGE_PORT."""
    page_host: Name = "127.0.0.1"
    """The address on which the status page listens. The page has no password."""
    quirks: tuple[Quirks, ...] = ()
    modbus: tuple[ModbusDevice, ...] = ()

    def quirks_of(self, charger: str) -> Quirks:
        named = (table for table in self.quirks if charger in table.chargers)
        general = (table for table in self.quirks if not table.chargers)
        return next(named, None) or next(general, None) or Quirks()

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        named = [charger for table in self.quirks for charger in table.chargers]
        require(
            (self.certificate is not None or self.private_key is None, "private_key needs certificate."),
            (self.upstream is not None or self.upstream_certificate is None, "upstream_certificate needs upstream."),
            (len(named) == len(set(named)), "quirks: a charger is named twice. Put all its keys in one table."),
            (sum(not table.chargers for table in self.quirks) < 2, "quirks: only one table may leave out chargers."),
        )
        return self
