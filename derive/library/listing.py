"""The closed forms of a model's measures as one listing: in text, JSON or LaTeX."""

from __future__ import annotations

import json
import textwrap
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from derive.emit.text.formula_listing import WIDTH, Listing
from derive.errors import NotApplicableError, TooLargeError, UnsuitableError
from derive.library.base import Laws, ModelBase
from derive.library.formula import Formula
from derive.methods.derivation import pick_measures
from derive.methods.preparation.planning import is_timed
from derive.methods.techniques.phases import OverlappingClocksError


@dataclass(frozen=True)
class Listed:
    """`form` of each measure, for each choice of laws.

    Where no measures are named, one that has no such form gets a note instead of an error.
    """

    model: ModelBase
    names: Sequence[str]
    cases: Sequence[Laws]
    form: Callable[[str, Laws], Formula]
    timed_only: bool
    with_parts: bool

    def text(self) -> str:
        """For the terminal, with each definition given once."""
        text = Listing()
        if self.model._caution:
            text.note(textwrap.fill(f"Warning: {self.model._caution}.", WIDTH))
        for laws, items, is_forced in self._groups():
            if self.model.laws:
                text.gap()
                text.note(f"With {self._described(laws)}:")
            if is_forced:
                text.note("(Clocks overlap, so fewer laws can stay general.)")
            for item in items:
                text.gap()
                if isinstance(item, str):
                    text.note(item)
                else:
                    item._list(text)
        return str(text)

    def json(self) -> str:
        """A list in which each formula has all its definitions, and `laws` is as in a claims file."""
        entries = []
        for laws, items, _ in self._groups():
            chosen = {name: str(law) for name, law in self.model._require_formulas(laws).items()}
            for formula in _formulas(items):
                text = Listing()
                formula._list(text)
                (stated,) = text.stated
                is_own = formula._kind in (0, "t")
                entries.append(
                    {
                        "measure": formula._measure if is_own else stated.head,
                        "laws": laws if isinstance(laws, str) else chosen,
                        "formula": stated.formula,
                        "where": stated.where,
                        "provided": stated.provided,
                    }
                )
        return json.dumps(entries, indent=2) + "\n"

    def latex(self) -> str:
        """A display for each formula. The laws are named in comments."""
        parts = []
        for laws, items, _ in self._groups():
            if self.model.laws:
                parts.append(f"% With {self._described(laws)}")
            parts += [f"\\[\n{formula.latex()}\n\\]" for formula in _formulas(items)]
        return "\n".join(parts) + "\n"

    def _described(self, laws: Laws) -> str:
        chosen = self.model._require_formulas(laws)
        record = self.model._record
        names = {name: law.written for name, law in record.declared_laws.items()}
        stated = {n: law.default for n, law in record.declared_laws.items() if law.is_never_general}
        if isinstance(laws, str):  # A law that is stated in another is shown so.
            chosen = {**chosen, **{n: law for n, law in stated.items() if law and law.named_laws}}
        described = [f"{names[name]} = {law}" for name, law in chosen.items() if name in names]
        if general := [written for name, written in names.items() if name not in chosen]:
            described.append(f"{', '.join(general)} general")
        return "; ".join(described)

    def _groups(self) -> Iterator[tuple[Laws, list[Formula | str], bool]]:
        """Each choice of laws with its formulas, and whether overlapping clocks forced it."""
        for laws in self.cases:
            groups: dict[tuple[str, ...], tuple[Laws, list[Formula | str]]] = {(): (laws, [])}
            for item in self._items(laws):
                assumed = {} if isinstance(item, str) else item._assumed
                own = {**self.model._chosen(laws), **assumed} if assumed else laws
                groups.setdefault(tuple(assumed), (own, []))[1].append(item)
            for names, (own, items) in groups.items():
                is_whole = (
                    self.model._require_formulas(own).keys() >= self.model._record.laws.keys()
                )
                comes_next = names and is_whole and laws is not self.cases[-1]
                if (items or len(groups) == 1) and not comes_next:
                    yield own, items, bool(names)

    def _items(self, laws: Laws) -> Iterator[Formula | str]:
        """The formula of each measure, or the reason why it has none."""
        overlaps: dict[str, OverlappingClocksError] = {}
        has_formula = False
        for measure in pick_measures(self.model._record, self.names, self.with_parts):
            if self.timed_only and not self.names and not is_timed(measure.expression):
                continue
            try:
                yield self.form(measure.name, laws)
                has_formula = True
            except TooLargeError as error:
                if laws is self.cases[-1]:
                    raise
                # The fraction for particular laws, which comes next, may well be within reach.
                yield f"{error.cause}; leave out --expand for the compact form"
                return
            except NotApplicableError as error:
                if isinstance(error, OverlappingClocksError) and not self.names:
                    overlaps[measure.name] = error  # A time to failure may end before the overlap.
                    continue
                if self.names or isinstance(error, UnsuitableError):
                    raise
                yield error.cause
        if first := next(iter(overlaps.values()), None):
            if not has_formula:
                raise first
            yield textwrap.fill(f"{', '.join(overlaps)}: {first.cause}. {first.hint}", WIDTH)


def _formulas(items: Sequence[Formula | str]) -> Iterator[Formula]:
    for item in items:
        if isinstance(item, str):
            warnings.warn(item, stacklevel=1)
        else:
            yield item
