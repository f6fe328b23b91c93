"""The families by name. They are the files of derive.laws.families, each loaded when first needed."""

from __future__ import annotations

import importlib
import pkgutil
from dataclasses import replace
from functools import cache

from derive import resources
from derive.laws.family import Family, NestedLaw
from derive.model.expression import Expr
from derive.model.records import Distribution


@cache
def family_names() -> tuple[str, ...]:
    return tuple(
        sorted(module.name for module in pkgutil.iter_modules([str(resources.LAW_FAMILIES)]))
    )


@cache
def family_class(name: str) -> type[Family]:
    """The one `Family` that the file of this name defines."""
    if name not in family_names():
        raise LookupError(f"there is no family of laws called {name}")
    module = importlib.import_module(f"derive.laws.families.{name}")
    (found,) = (
        value
        for value in vars(module).values()
        if isinstance(value, type)
        and issubclass(value, Family)
        and value.__module__ == module.__name__
    )
    return found


def find_family(word: str) -> str | None:
    """The name of the family that has this name or alias."""
    if word in family_names():
        return word
    return next((name for name in family_names() if word in family_class(name).aliases), None)


def family_of(law: Distribution) -> Family:
    return family_class(law.family)(law)


def part_of(argument: Expr) -> Distribution:
    """The law that is an argument of another."""
    assert isinstance(argument, NestedLaw)
    return argument.law


def simplest(law: Distribution) -> Distribution:
    """A law in the simplest family that its arguments allow: uniform(1, 1) is a fixed time."""
    reduced = family_of(law).reduced()
    if reduced is None:
        return law
    return replace(reduced, is_member=True) if law.is_member else reduced
