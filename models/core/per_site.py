"""Keeps what has been worked out from a site's keys, for as long as that same site is asked about."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, wraps
from typing import TypeVar

from .schema.site import Site

Derived = TypeVar("Derived")
_SITES_KEPT = 64
"""More than a portfolio plans at once."""


@dataclass(frozen=True, eq=False)
class _SameSite:
    """Compares by identity, since comparing the keys of thousands of chargers would cost what the cache saves."""

    site: Site

    def __hash__(self) -> int:
        return id(self.site)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _SameSite) and other.site is self.site


def once_per_site(derive: Callable[[Site], Derived]) -> Callable[[Site], Derived]:
    @lru_cache(_SITES_KEPT)
    def cached(key: _SameSite) -> Derived:
        return derive(key.site)

    @wraps(derive)
    def derived(site: Site) -> Derived:
        return cached(_SameSite(site))

    return derived
