"""The writer of Python modules. What differs between their kinds is behind `ModuleSource`."""

from __future__ import annotations

import unicodedata
from collections.abc import Callable

from derive.emit.python.calendar_source import CalendarSource
from derive.emit.python.component_source import ComponentSource
from derive.emit.python.finite_source import finite_source
from derive.emit.python.infinite_source import InfiniteSource
from derive.emit.python.lean_source import LeanSource
from derive.emit.python.printer import identifiers, paragraph
from derive.emit.python.ranged_source import ranged_source
from derive.emit.python.source import Function, ModuleSource, Request
from derive.emit.templating import render
from derive.errors import NotApplicableError
from derive.methods.derivation import about
from derive.methods.forms.compiled_forms import module_size_limit

# The module with a solver, by the `kind` of the model's engine.
_SOURCES: dict[str, Callable[[Request], ModuleSource]] = {
    "finite": finite_source,
    "ranged": ranged_source,
    "infinite": InfiniteSource,
    "PRISM": finite_source,
    "calendar": CalendarSource,
    "components": ComponentSource,
}


def write_module(request: Request, kind: str, lean: bool = False) -> str:
    """The text of a module, for a model whose engine is of this `kind`."""
    source = LeanSource(request) if lean else _SOURCES[kind](request)
    model, functions = source.model, [*_measure_functions(source), *source.model_functions()]
    remarks = [model.source and f"Source: {model.source}.", *source.remarks()]
    return render(
        source.template,
        str,
        title=paragraph(model.title + "."),
        remarks=[paragraph(remark) for remark in remarks if remark],
        functions=functions,
        **source.context(functions),
    )


def _measure_functions(source: ModuleSource) -> list[Function]:
    named = identifiers(measure.name for measure in source.measures)
    public = {f"{name}_at": unicodedata.normalize("NFKC", f"{name}_at") for name in named} | named
    functions = []
    with module_size_limit():
        for measure in source.measures:
            with about(measure):
                own = source.functions(measure, public)
            timed = f"{measure.name}_at"
            if timed in named and any(function.name == public[timed] for function in own):
                raise NotApplicableError(
                    f"{timed} would name both a measure and {measure.name} over time",
                    measure.location,
                    "Rename one.",
                )
            functions += own
    return functions
