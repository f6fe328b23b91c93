"""The methods of a `Model` that write a document, a program or a picture."""

from __future__ import annotations

import os
from collections.abc import Sequence

from derive.engines.base import Service
from derive.library.base import Laws
from derive.library.cautions import warn_if_degenerate
from derive.library.forms.base import ModelWithForms
from derive.library.particular_cases import with_stated
from derive.methods.derivation import pick_measures
from derive.numeric.exact import check_signs


class Outputs(ModelWithForms):
    def latex(
        self,
        *measures: str,
        laws: Laws | None = None,
        method: str | None = None,
        fragment: bool = False,
    ) -> str:
        r"""The derivation, as a LaTeX document or as a fragment to put into one.

        `laws` is as in `formula`. Without it, the general case is followed by that of the defaults.

        >>> document = derive.load("two_unit_standby").latex("mtsf")
        >>> document.splitlines()[-1]
        '\\end{document}'
        """
        from derive.emit.latex.derivation.sections import latex_file, latex_writer

        if laws is not None:
            case = Outputs(with_stated(self._setting, self._chosen(laws)))
            return case.latex(*measures, method=method, fragment=fragment)
        warn_if_degenerate(self._setting)
        self._check_defaults()
        self._engine.require(Service.DIAGRAM)
        picked = pick_measures(self._record, measures, with_parts=True)
        body = self._forms.derivation(picked, method, latex_writer(self.name, fragment))
        return latex_file(self.title, body, fragment)

    def python(
        self,
        *measures: str,
        laws: Laws | None = None,
        method: str | None = None,
        lean: bool = False,
    ) -> str:
        """The source of a standalone module. The laws that `laws` chooses are its defaults.

        With `lean`, it has the closed forms alone, and raises an error where they do not hold.

        >>> from pathlib import Path
        >>> import runpy
        >>> source = derive.load("two_unit_standby").python("mtsf", lean=True)
        >>> _ = Path("standby.py").write_text(source, encoding="utf-8")
        >>> round(float(runpy.run_path("standby.py")["mtsf"](mu=0.36)), 6)
        1000.0
        """
        if laws is not None:
            # A module takes any law as an argument, so none may be built into its general formulas.
            case = Outputs(self._setting.with_laws(self._chosen(laws)))
            return case.python(*measures, method=method, lean=lean)
        return self._module(measures, method, lean=lean)

    def _module(
        self,
        measures: Sequence[str],
        method: str | None,
        lean: bool = False,
        shares_solver: bool = False,
    ) -> str:
        from derive.algebra.garbage_collection import without_collection
        from derive.emit.python.source import Request
        from derive.emit.python.writer import write_module

        self._check_defaults()
        request = Request(self._record, measures, method, self._guard, shares_solver)
        with without_collection():
            return write_module(request, self._engine.kind, lean)

    def report(
        self,
        *measures: str,
        method: str | None = None,
        claims: str | os.PathLike[str] | None = None,
    ) -> str:
        """The derivation, the diagram, curves and the audit of any claims, as one HTML page.

        >>> page = derive.load("two_unit_standby").report("mtsf")
        >>> "Two units in cold standby" in page
        True
        """
        from derive.library.reporting import report

        check_signs(self._setting)
        return report(self, pick_measures(self._record, measures, with_parts=True), method, claims)

    def word(
        self,
        *measures: str,
        method: str | None = None,
        claims: str | os.PathLike[str] | None = None,
    ) -> bytes:
        """What `report` gives, as the content of a .docx file with equations that can be edited.

        >>> import io, zipfile
        >>> content = derive.load("two_unit_standby").word("mtsf")
        >>> "word/document.xml" in zipfile.ZipFile(io.BytesIO(content)).namelist()
        True
        """
        from derive.library.reporting import word_report

        check_signs(self._setting)
        picked = pick_measures(self._record, measures, with_parts=True)
        return word_report(self, picked, method, claims)

    def draw(self, form: str = "svg") -> bytes:
        """The state diagram as "svg", "png", "pdf", "dot" or "tikz".

        >>> b"digraph" in derive.load("two_unit_standby").draw("dot")
        True
        """
        return self._forms.picture(form)

    def prism(self, *, symbolic: bool = False) -> str:
        """The model in the PRISM language, if its default laws are exponential or phase-type.
        `symbolic` leaves the constants open.

        >>> "ctmc" in derive.load("two_unit_standby").prism().splitlines()
        True
        """
        from derive.emit.text.prism import prism_program

        self._engine.require(Service.EXPORT)
        check_signs(self._setting)
        record = self._engine.as_diagram(keeps_laws=False)
        return prism_program(record, record.default_laws, {} if symbolic else self._setting.values)

    def _check_defaults(self) -> None:
        """Refuse values and laws that a file cannot state as its defaults."""
        check_signs(self._setting)
        self._setting.families(self._setting.laws)
