"""The derivation of a system of components: its structure, its groups, and their combination."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from derive.emit.latex.derivation.chains import chain_text, is_workable
from derive.emit.latex.derivation.groups import groups_text, member_names, symbol_table
from derive.emit.latex.derivation.numerical import numerical_text
from derive.emit.latex.derivation.opening import Findings, with_opening
from derive.emit.latex.derivation.rankings import rankings_text
from derive.emit.latex.derivation.structure import MOST_COMPONENTS, is_submodel, structure_text
from derive.emit.latex.derivation.system_results import SystemResults
from derive.emit.latex.displays import Displays, listed, math
from derive.emit.latex.math_printer import TexPrinter
from derive.emit.latex.symbols import indexed
from derive.emit.latex.writers import Writer
from derive.emit.templating import Raw, render
from derive.errors import NotApplicableError, TooLargeError
from derive.methods.components.chains import MOST_STATES
from derive.methods.components.groups import Units
from derive.methods.derivation import Derivation
from derive.methods.forms.cofactor_forms import CofactorForms
from derive.methods.forms.stated_system import StatedGroup, StatedSystem
from derive.methods.preparation.joint_models import JointModel
from derive.methods.preparation.planning import symbol_of
from derive.methods.preparation.solver_inputs import terms_in
from derive.model.expression import Frequency, Importance, Named
from derive.model.records import Measure
from derive.model.systems import Components
from derive.runtime.components.layout import Layout
from derive.studies.system_illustrations import values_within_reach


def components_body(derivation: Derivation, measures: Sequence[Measure], writer: Writer) -> str:
    model = derivation.model
    assert isinstance(model.system, Components)
    layout = model.system.layout
    is_static = not any(part.life is not None or part.is_restored for part in layout.components)
    values = numerical_text(model, measures, writer, not is_static, values_within_reach)
    has_tests = any(part.tests for part in layout.components)
    found = Findings(values=values["limits"], is_average=has_tests)
    context: dict[str, Any] = {
        "out": writer,
        "model": model,
        "layout": layout,
        "is_static": is_static,
        "structure": structure_text(model, writer),
        "rankings": rankings_text(model),
        "values": values,
        "over_time": None,
    }
    if model.system.size > MOST_COMPONENTS or not layout.used():
        definitions = ((symbol_of(measure), measure.expression) for measure in measures)
        context["definitions"] = Displays(TexPrinter(model)).display(definitions)
        template = "components_summary"
    else:
        context |= _Working(derivation, layout, measures, writer, found, is_static).context()
        template = "components"
    body = render(f"derivation/{template}.j2", writer.escape, **context)
    return with_opening(body, model, measures, found, writer)


class _Working:
    """Each measure is derived once: on a joint chain if it needs one, or if the system is one
    group, and else by combining the groups. What is derived is added to `found`.
    """

    def __init__(
        self,
        derivation: Derivation,
        layout: Layout,
        measures: Sequence[Measure],
        writer: Writer,
        found: Findings,
        is_static: bool,
    ):
        self.derivation, self.layout, self.measures = derivation, layout, measures
        self.writer, self.found, self.is_static = writer, found, is_static
        self.stated = StatedSystem(derivation, measures)
        self.displays = Displays(TexPrinter(derivation.model))

    def context(self) -> dict[str, object]:
        stated, writer = self.stated, self.writer
        whole, first_failure, on_chain = self._plan()
        combined = [measure for measure in self.measures if measure not in on_chain]
        results = SystemResults(
            stated, self.displays, combined, self.found.values, not self.is_static
        )
        used = set(results.used)
        letters = {
            purpose: math(indexed(stated.sheet.letter(purpose), "i"))
            for purpose in ("up", "down", "flow", "mean", "repair")
        }
        chains = [
            self._group(own, used, on_chain if own is whole else [])
            for own in stated.groups
            if own.part and own.quantities
        ]
        terms = terms_in(*(measure.expression for measure in combined))
        explained = {q.name for own in stated.groups for q in own.quantities}
        explained |= set(stated.totals.values())
        context = {
            "groups": groups_text(stated, self.displays, writer),
            "is_whole": whole is not None,
            "chains": chains,
            "totals": results.totals(),
            "letters": letters,
            "present": {math(indexed(named.letter, "i")) for named in used - explained},
            "has_first_failure": any(term.absorbing for term in terms),
            "has_frequency": any(isinstance(term, Frequency) for term in terms),
            "has_functions": bool(results.functions),
            "is_unrepaired": self._is_unrepaired,
            "measures": [results.measure(measure, writer) for measure in combined],
            "special": None,
            "first_failure": None,
        }
        if self.derivation.model.default_laws:
            context["special"] = results.special(writer, CofactorForms(self.derivation))
        self._note(results.found)
        if first_failure:
            chain = chain_text(self.derivation, first_failure, {}, on_chain, writer)
            context["first_failure"] = chain
            self._note(chain.found)
        return context

    @property
    def _is_unrepaired(self) -> bool:
        groups = (own.group for own in self.stated.groups)
        is_lasting = all(isinstance(own, Units) and own.repair is None for own in groups)
        return is_lasting and self.layout.is_coherent

    def _plan(self) -> tuple[StatedGroup | None, JointModel | None, list[Measure]]:
        """The group that is the whole system, or else the chain up to the first failure, if it is
        small enough to be worked; and the measures that are derived on it.
        """
        terms = [(m, terms_in(m.expression)) for m in self.measures]
        only, *others = self.stated.groups
        if not others and isinstance(only.part, JointModel) and not only.refusal:
            plain = [m for m, own in terms if not any(isinstance(t, Importance) for t in own)]
            if is_workable(self.derivation, only.part, plain):
                return only, None, plain
        stopped = [m for m, own in terms if own and all(term.absorbing for term in own)]
        if stopped and not self._is_unrepaired:
            with suppress(NotApplicableError, TooLargeError):
                joint = JointModel(self.derivation.model, stops=True, most=MOST_STATES)
                if is_workable(self.derivation, joint, stopped):
                    return None, joint, stopped
        return None, None, []

    def _group(
        self, own: StatedGroup, used: set[Named], measures: Sequence[Measure]
    ) -> dict[str, object]:
        assert own.part is not None
        needed = [
            q for q in own.quantities if q.name in used or (len(q.patterns) == 1 and not measures)
        ]
        wanted = {q.name: q.term for q in needed if q.term}
        self.displays.defined.update(wanted)
        chain = chain_text(self.derivation, own.part, wanted, measures, self.writer)
        self._note(chain.found)
        self.found.cited |= dict(zip(wanted, chain.quantities.lines, strict=False))
        parts, names = own.group.parts, member_names(own.group, self.writer)
        has_model = len(parts) == 1 and is_submodel(parts[0])
        working: Sequence[str] = ()
        if isinstance(joint := own.part, JointModel) and len(parts) == 1 and not measures:
            working = joint.states(lambda state: not joint.rules.pattern(state))
        return {
            "working": listed([math(state.removeprefix("S")) for state in working]),
            "is_one_working": len(working) == 1,
            "title": Raw(f"The {'model' if has_model else 'group'} of {names}"),
            "names": names,
            "is_single": len(parts) == 1,
            "has_own_clocks": isinstance(joint, JointModel) and joint.rules.has_numbered_clocks,
            "is_submodel": has_model,
            "is_renewal": not isinstance(own.part, JointModel),
            "symbols": symbol_table([(own, q) for q in needed], self.displays, self.writer),
            "chain": chain,
        }

    def _note(self, found: Findings) -> None:
        self.found.general |= found.general
        self.found.special |= found.special
        self.found.over_time |= found.over_time
