"""What a run within a step inherits from the runs before it in that step."""

from dataclasses import replace

from pydantic import Field

from ..core.problem import Start
from ..core.schema.base import Table


class StepSoFar(Table):
    """Peaks and ramps are those of whole steps, however often control runs."""

    kwh: float | None = None
    """Imported since the step began."""
    import_before_kw: float | None = None
    output_before_kw: dict[str, float] = Field(default_factory=dict)
    """By generator that was running. This and the import are where the step's ramps start from."""

    def applied_to(self, start: Start) -> Start:
        generators = {
            name: replace(unit, kw=self.output_before_kw.get(name, unit.kw)) if unit.on else unit
            for name, unit in start.generators.items()
        }
        import_kw = start.import_kw if self.import_before_kw is None else self.import_before_kw
        return replace(start, step_kwh=self.kwh, import_kw=import_kw, generators=generators)
