"""A ranged model at other sizes, or a PRISM model at other values of what shapes its states."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction

from derive.errors import DeriveError
from derive.model.records import LawDeclaration, ModelRecord, Parameter


def whole_size(name: str, value: Fraction | float) -> int:
    if not 0 <= value < float("inf") or value != int(value):
        shown = f"{float(value):g}"
        raise DeriveError(f"{name} is used in a range, so it must be a whole number, not {shown}")
    return int(value)


def _with_own_defaults(fresh: ModelRecord, model: ModelRecord) -> dict[str, Parameter]:
    kept = {n: p for n, p in model.independent_parameters.items() if n not in model.shaping}
    return {**fresh.parameters, **kept}


def _with_own_laws(fresh: ModelRecord, model: ModelRecord) -> Mapping[str, LawDeclaration]:
    """The laws of a model, with the members that it has at other sizes."""
    if not model.indexed_laws:
        return model.laws
    return {
        name: model.indexed_laws[law.member_of[0]].member(law.member_of[1])
        if law.member_of and name not in model.laws
        else model.laws[name]
        for name, law in fresh.laws.items()
    }


def unrolled(
    model: ModelRecord,
    values: Mapping[str, Fraction | float],
    levels: int | None = None,
    defers: bool = False,
) -> ModelRecord:
    """The model at the sizes among `values`; other values are ignored. It is itself if none differs.

    `levels` cuts infinite ranges off: transitions to a higher index stay at the highest instead.
    A measure with no meaning at these sizes is refused, at once unless it `defers` that to its use.
    """
    if model.explorer is not None:
        shaping = {name: values.get(name, old) for name, old in model.shaping.items()}
        if shaping == model.shaping:
            return model
        fresh = model.explorer({name: v for name, v in shaping.items() if v is not None})
        return replace(fresh, parameters=_with_own_defaults(fresh, model), laws=model.laws)
    if model.ranged is None or model.unroller is None:
        return model
    sizes = {name: whole_size(name, values.get(name, old)) for name, old in model.sizes.items()}
    levels = model.levels if levels is None else levels
    if sizes == model.sizes and levels == model.levels:
        return model
    fresh = model.unroller(sizes, levels)
    resized = {name: fresh.parameters[name] for name in sizes}
    return replace(
        model,
        parameters={**fresh.parameters, **model.parameters, **resized},
        laws=_with_own_laws(fresh, model),
        system=fresh.system,
        measures=fresh.measures if defers else dict(fresh.measures),
        warnings=fresh.warnings,
        sizes=sizes,
        levels=fresh.levels,
    )
