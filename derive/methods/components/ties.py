"""The one condition on the formulas of a series system that is idle when down."""

from __future__ import annotations

from collections.abc import Mapping

from derive.errors import NotApplicableError
from derive.laws import is_discrete, may_be_discrete
from derive.methods.preparation.solver_inputs import terms_in
from derive.model.expression import Expr
from derive.model.records import Distribution, ModelRecord
from derive.model.systems import Components


def tying_laws(model: ModelRecord, planned: Expr, laws: Mapping[str, Distribution]) -> list[str]:
    """The general lives that, as fixed times, could end together and so share their downtime.

    Refuses the limit where the given `laws` already do so.
    """
    if not isinstance(model.system, Components) or not model.system.layout.is_idle_series:
        return []
    if all(term.absorbing for term in terms_in(planned)):
        return []
    parts = model.system.layout.components
    # Two units of a component are enough for a tie.
    lives = [p.life for p in parts for _ in range(min(p.units, 2)) if isinstance(p.life, str)]
    fixed = [name for name in lives if name in laws and is_discrete(laws[name])]
    if len(fixed) > 1:
        raise NotApplicableError(
            "several lives are made of fixed times, so that they may end together",
            hint="derive simulate gives estimates.",
        )
    general = [name for name in lives if name not in laws or may_be_discrete(laws[name])]
    return list(dict.fromkeys(general)) if len(fixed) + len(general) > 1 else []
