"""The tree of circuits, with each one's highest load."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence

from ..models.core.schema.wiring import CONNECTION
from ..models.core.words import counted
from ..models.network.loading import Loading
from ..models.planning.site_plan import SitePlan
from .blocks import ReportTable, Section
from .words import number, quantity, stamp

_INDENT = "\N{EM SPACE}"
"""A page collapses ordinary spaces."""


def circuits_section(title: str, sites: Sequence[SitePlan]) -> Section:
    header = ("Circuit", "Directly on it", "Fullest at", "On", "Load", "Limit", "Used, %", "Shortfall, kWh")
    rows = [row for plan in sites if plan.problem.site.has_circuits for row in _rows(plan, named=len(sites) > 1)]
    lead = "Where each circuit comes nearest to a limit, as a mean over a step, and the shortfall that it causes."
    return Section(title, [ReportTable(header, rows, text_columns=4)], lead)


def _rows(plan: SitePlan, *, named: bool) -> Iterator[tuple[str, ...]]:
    site, loads = plan.problem.site, Loading(plan.problem, plan.schedule).highest()
    short_kwh: dict[str, float] = defaultdict(float)
    for shortfall in plan.shortfalls:
        short_kwh[shortfall.circuit] += shortfall.kwh
    circuit_of = {asset.name: asset.circuit or CONNECTION for asset in site.assets}
    chargers = Counter(charger.circuit or circuit_of[charger.fleet] for charger in site.chargers)
    with_chargers = {charger.fleet for charger in site.chargers}

    def branch(name: str, depth: int) -> Iterator[tuple[str, ...]]:
        label = f"{_INDENT * (depth - 1)}└ {name}" if depth else site.name if named else "connection"
        assets = [asset for asset, circuit in circuit_of.items() if circuit == name and asset not in with_chargers]
        on_it = ", ".join([counted(chargers[name], "charger")] * bool(chargers[name]) + assets)
        figures: tuple[str, ...] = ("", "", "", "none", "")
        if load := loads.get(name):
            unit = "A" if load.phase else "kW"
            where = (load.phase or "all phases") + ", feeding in" * (load.value < 0)
            amounts = quantity(abs(load.value), unit), quantity(abs(load.limit), unit), number(100 * load.share)
            figures = (stamp(load.time, plan.schedule.timeline), where, *amounts)
        yield label, on_it, *figures, quantity(short_kwh[name]) if short_kwh[name] else ""
        for circuit in (circuit for circuit in site.circuits if circuit.parent == name):
            yield from branch(circuit.name, depth + 1)

    return branch(CONNECTION, 0)
