"""Parameters of the demand models."""

from typing import Literal

from .base import Table


class Workplace(Table):
    model: Literal["workplace"]


Demand = Workplace
