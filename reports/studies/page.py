"""A study as one page, and as the same in Markdown."""

from collections.abc import Sequence

from ...models.simulation.studies.design import Tables
from ..blocks import Bullets, Section
from ..html import html_page
from ..markdown import markdown_page
from .aggregator import aggregator
from .highway import highway
from .microgrid import microgrid
from .station import station
from .tables_and_charts import table
from .workplace import workplace

_PAPERS = {
    "microgrid": ("Song et al. (2026)", microgrid),
    "aggregator": ("Wang et al. (2022)", aggregator),
    "highway": ("Zhu et al. (2026)", highway),
    "station": ("Tostado-Véliz et al. (2022)", station),
    "workplace": ("Wang et al. (2023)", workplace),
}


def study_report(
    name: str, quick: bool, tables: Tables, currency: str, notes: Sequence[str], warnings: Sequence[str]
) -> tuple[str, str]:
    """The HTML and the Markdown."""
    paper, findings = _PAPERS[name]
    solves = table(
        tables["solves"].assign(gap=100 * tables["solves"]["gap"]),
        solve="Solve",
        method="Method",
        status="Status",
        objective=("Objective", 2),
        gap=("Proved gap, %", 2),
        gap_amount=(f"Proved gap, {currency}", 2),
        shortfall_kwh=("Shortfall, kWh", 1),
    )
    lead = "A difference between two objectives means something only if it is larger than their gaps."
    sections = [
        Section("Quick size", ["This run only tries the study out. Its figures mean little."] * quick, alert=True),
        *findings(tables),
        Section("Solves", [solves], lead),
        Section("Warnings", [Bullets(warnings)], alert=True),
    ]
    subtitle, description = f"The study of {paper}. Money is in {currency}.", " ".join(notes)
    return html_page(name, subtitle, sections, description), markdown_page(name, f"{subtitle} {description}", sections)
