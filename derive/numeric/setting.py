"""The values of parameters and the laws at which a model is evaluated."""

from __future__ import annotations

import numbers
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

from derive.errors import DeriveError, ModelWarning, NotApplicableError, did_you_mean
from derive.language.expressions.scope import spellings
from derive.language.models.declarations import read_number
from derive.language.models.indexed_laws import law_key, read_law
from derive.language.models.ranged_terms import member_of
from derive.language.models.unrolling import unrolled
from derive.language.text.snippets import Snippet
from derive.language.text.spelling import declared, respell
from derive.laws import fixed_time
from derive.laws.declared import all_resolved, resolved
from derive.model.expression import Num
from derive.model.records import Distribution, ModelRecord
from derive.model.state_labels import label_of

_TRUTH = {"true": 1, "false": 0}  # The values of PRISM's Boolean constants.


def exact_number(value: object, origin: str) -> Fraction:
    """A number from a user; a float means the decimal that it prints as."""
    if isinstance(value, numbers.Rational):
        value = Fraction(int(value.numerator), int(value.denominator))
        if not value or Fraction(1, 10**300) <= abs(value) <= 10**300:
            return value
        raise DeriveError(f"{origin}: a value must be 0, or between 1e-300 and 1e300 in size")
    if isinstance(value, numbers.Real):
        value = repr(float(value))
    if not isinstance(value, str):
        raise DeriveError(f"{origin}: a number is expected, not {type(value).__name__}")
    return read_number(respell(Snippet.of(value, origin)))


def find_name(name: str, known: Iterable[str], what: str, model: ModelRecord) -> str:
    """A declared name under any spelling, such as lambda_ for lambda, or pump-rate for pump_rate."""
    names = spellings(known)
    if spelt := [own for own in names if label_of(own) == name.strip()]:
        return spelt[0]
    for candidate in (declared(name.strip()), name.removesuffix("_"), name.strip() + "_"):
        if candidate in names:
            return names[candidate]
    hint = did_you_mean(name, names, f"Its {what}s are {', '.join(names)}." if names else None)
    if name in model.laws and what == "parameter":
        hint = f"{name} is a law: use --law '{name}=exponential(0.5)'."
    raise DeriveError(f"{model.name} has no {what} '{name}'", hint=hint)


def _member_of(name: str, model: ModelRecord) -> tuple[str, tuple[int, ...]] | None:
    """The indexed law and the indices that a name such as G_3 stands for."""
    if name in model.laws:
        return model.laws[name].member_of
    found = member_of(name, {n: len(law.indices) for n, law in model.indexed_laws.items()})
    return (found.name, tuple(int(repr(i)) for i in found.indices)) if found.indices else None


def find_law(key: str, model: ModelRecord) -> tuple[str, tuple[str, ...]]:
    """The declared name in G, G[n] or G[1], and the indices in which its law is given."""
    name, indices = law_key(key, model.parameters) if "[" in key else (key, ())
    if not indices and _member_of(name, model):
        return name, ()
    name = find_name(name, [*model.declared_laws], "law", model)
    own = model.indexed_laws[name].indices if name in model.indexed_laws else ()
    if indices and len(indices) != len(own):
        raise DeriveError(f"the law is {model.declared_laws[name].written}, not {key.strip()}")
    return name, indices or own


def _warn_if_absent(name: str, model: ModelRecord) -> None:
    """Of a law for one member, which the model lacks at its sizes."""
    is_finite = model.ranged is not None and not model.ranged.is_infinite
    if is_finite and name not in model.laws and (member := _member_of(name, model)):
        at = ", ".join(f"{size} = {value}" for size, value in model.sizes.items())
        message = f"the model does not use {member[0]}{list(member[1])}"
        message += f" at {at}, so its law changes nothing at that size" if at else ""
        warnings.warn(message, ModelWarning, stacklevel=4)


def _check_law(value: object, origin: str) -> None:
    """Refuse an object from a caller unless it is one law of a time."""
    from derive.runtime.core.errors import DomainError
    from derive.runtime.distributions.law_arrays import shape_of
    from derive.runtime.distributions.scipy_laws import as_law

    try:
        shape = shape_of(as_law(value))
    except DomainError as error:
        hint = "A law may also be text, such as 'weibull(2, 10)'."
        raise DeriveError(f"the law {origin}: {error}", hint=hint) from None
    if shape:
        hint = "For a sample of times, use 'empirical(1.1, 5.2)' or stats.rv_discrete."
        raise DeriveError(f"the law {origin}: one law is expected, not an array", hint=hint)


@dataclass(frozen=True)
class Setting:
    """A law is a `Distribution`, or a scipy.stats distribution from a caller."""

    model: ModelRecord
    values: Mapping[str, Fraction]
    laws: Mapping[str, Any]
    given: frozenset[str] = frozenset()  # The parameters that were set, and are not the file's.

    def __post_init__(self) -> None:
        if (laws := self.model.with_members(self.laws)) is not self.laws and laws != self.laws:
            object.__setattr__(self, "laws", laws)

    @classmethod
    def defaults(cls, model: ModelRecord) -> Setting:
        values = {name: p.value for name, p in model.parameters.items() if p.value is not None}
        return cls(model, values, model.declared_defaults)

    def with_values(self, values: Mapping[str, object], origin: str = "") -> Setting:
        if self.model.program or self.model.shaping:
            values = {name: _TRUTH.get(str(v).strip().lower(), v) for name, v in values.items()}
        changed = {
            find_name(name, self.model.parameters, "parameter", self.model): exact_number(
                value, f"{origin} {name}".strip()
            )
            for name, value in values.items()
        }
        for name in changed:
            self.model.parameters[name].require_independent()
        model, given = unrolled(self.model, changed, defers=True), self.given | set(changed)
        return replace(self, model=model, values={**self.values, **changed}, given=given)

    def moved(self, name: str, value: Fraction) -> Setting:
        """With another value for one declared parameter."""
        return replace(self, values={**self.values, name: value})

    def with_laws(self, laws: Mapping[str, object], origin: str = "") -> Setting:
        changed = {}
        for name, law in laws.items():
            place = f"{origin} {name}".strip()
            name, indices = find_law(name, self.model)
            if not isinstance(law, Distribution):
                _warn_if_absent(name, self.model)
            if isinstance(law, str):
                text, model = respell(Snippet.of(law, place)), self.model
                law = read_law(text, name, indices, model.parameters, model.declared_laws)
            elif isinstance(law, numbers.Real) and not isinstance(law, bool):
                law = fixed_time(Num(exact_number(law, place)))
            elif not isinstance(law, Distribution):
                _check_law(law, place)
            changed[name] = law
        all_resolved({**self.laws, **changed})  # This refuses a circle.
        return replace(self, laws={**self.laws, **changed})

    def changed(self, changes: Mapping[str, object]) -> Setting:
        """With parameters and laws changed, by name."""
        known = spellings([*self.model.laws, *self.model.indexed_laws])
        laws = {name: v for name, v in changes.items() if declared(name.split("[")[0]) in known}
        return self.with_values(
            {name: v for name, v in changes.items() if name not in laws}
        ).with_laws(laws)

    def with_defaults(self) -> ModelRecord:
        """The model that has this setting for its defaults, as far as a model file could."""
        parameters = {
            name: replace(p, value=self.values.get(name))
            for name, p in self.model.parameters.items()
        }
        defaults = {name: law for name, law in self.laws.items() if isinstance(law, Distribution)}
        laws = {
            name: replace(law, default=defaults.get(name)) for name, law in self.model.laws.items()
        }
        indexed = self.model.indexed_laws
        return replace(
            self.model,
            parameters=parameters,
            laws=laws,
            indexed_laws={n: replace(law, default=defaults.get(n)) for n, law in indexed.items()},
            set_sizes=self.given & set(self.model.sizes),
        )

    @staticmethod
    def families(laws: Mapping[str, Any]) -> dict[str, Distribution]:
        """The laws, if all can stand in a formula."""
        for name, law in laws.items():
            if not isinstance(law, Distribution):
                raise NotApplicableError(
                    f"a formula needs {name} as one of the families, such as 'weibull(2, 10)'"
                )
        return all_resolved(laws)

    def value(self, name: str) -> Fraction:
        if name not in self.values:
            self.model.parameters[name].require_independent()
            about = self.model.parameters[name].about
            cause = f"the parameter {name}{f' ({about})' if about else ''} has no value"
            raise DeriveError(
                cause, hint=f"Give it one in the model file, or with --set {name}=VALUE."
            )
        return self.values[name]

    def law(self, name: str) -> Any:
        """A law, with those that it names put in as far as they are `Distribution`s."""
        if name not in self.laws and (member := _member_of(name, self.model)):
            family, indices = member
            law = self.laws.get(family, self.model.indexed_laws[family].default)
            if law is None:
                written = self.model.indexed_laws[family].written
                hint = f"Give it a default in the model file, or use --law '{written}=exponential(0.5)'."
                raise DeriveError(f"the law {written} is general, and has no default", hint=hint)
            own = law.at(family, indices) if isinstance(law, Distribution) else law
            return resolved(name, {**self.laws, name: own})
        if name not in self.laws:
            example = "geometric(0.5)" if self.model.is_discrete else "exponential(0.5)"
            hint = f"Give it a default in the model file, or use --law '{name}={example}'."
            raise DeriveError(f"the law {name} is general, and has no default", hint=hint)
        return resolved(name, self.laws)
