"""A law for each value of some indices, in a generated module."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from derive.runtime.core.arrays import Values
from derive.runtime.core.errors import DomainError
from derive.runtime.distributions.laws import Law
from derive.runtime.distributions.scipy_laws import as_law


class IndexedLaw(Law):
    """`member` gives the law from the indices and then the `args`."""

    family = "indexed"

    def __init__(self, member: Callable[..., Values], *args: Values):
        self.member = member
        super().__init__(*args)

    def like(self, args: Sequence[Values]) -> Law:
        return IndexedLaw(self.member, *args)


def law_member(law: Law, name: str, *indices: float) -> Law:
    """One member of a law. A law with no index serves for all of them."""
    if not isinstance(law, IndexedLaw):
        return law
    whole = [int(index) for index in indices]
    try:
        return as_law(law.member(*whole, *law.args)).simplest()
    except (DomainError, ZeroDivisionError) as error:
        raise DomainError(f"the law {name}{whole}: {error}") from None
