"""The methods of a `Model` that hand its equations to SymPy."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

from derive.engines.base import Service
from derive.errors import DeriveError
from derive.library.base import Laws
from derive.library.closed_forms import ClosedForms
from derive.model.generating import generating_variable

if TYPE_CHECKING:
    import sympy

    from derive.model.expression import Expr


class SympyOutput(ClosedForms):
    def equations(
        self, *, laws: Laws = "general", absorbing: Iterable[str | int] = ()
    ) -> tuple[list[sympy.Eq], list[sympy.Expr]]:
        """The equations in s as SymPy equations, and their unknowns: the arguments of sympy.solve.

        The `absorbing` states are never left, as for a reliability. In discrete time the unknowns
        are generating functions, in the z of `transform`.

        >>> import sympy
        >>> unit = derive.from_matrix([[-1, 1], [3, -3]], states=["Up", "Down"])
        >>> equations, unknowns = unit.equations()
        >>> sympy.factor(sympy.solve(equations, unknowns)[unknowns[0]])
        (s + 3)/(s*(s + 4))
        """
        import sympy

        from derive.emit.python.sympy_expressions import to_sympy
        from derive.methods.forms.transformed_system import transformed_system

        self._engine.require(Service.TRANSFORMS)
        stopped = frozenset(map(str, [absorbing] if isinstance(absorbing, str) else absorbing))
        if strangers := sorted(stopped - set(self.states)):
            hint = f"The states are {', '.join(self.states)}." if self.states else None
            raise DeriveError(f"the model has no state '{strangers[0]}'", hint=hint)
        derivation = self._derivation(laws, "supplementary" if self.states else None)
        system, s = transformed_system(derivation, stopped), sympy.Symbol("s")
        if self._record.is_discrete:
            self._record.require_start("a generating function")
            s = sympy.Symbol(generating_variable(self._record).name)
        unknowns: dict[Expr, sympy.Expr] = {
            u: sympy.Function(u.name)(*((0, s) if u.is_boundary else (s,))) for u in system
        }
        equations = [
            sympy.Eq(to_sympy(left, unknowns), to_sympy(right, unknowns), evaluate=False)
            for left, right in system.values()
        ]
        return equations, list(unknowns.values())

    def sympy_script(self, *measures: str, symbolic: bool = True) -> str:
        """The source of a script in which SymPy solves the model, and checks the long-run formulas.

        It works in symbols where the equations are small. Without `symbolic`, it always works at
        random rational points.

        >>> import subprocess, sys
        >>> script = derive.load("two_unit_standby").sympy_script("mtsf")
        >>> subprocess.run([sys.executable, "-c", script], capture_output=True).returncode
        0
        """
        from derive.emit.verification.script import verification_script
        from derive.library.verification import verification_of

        return verification_script(verification_of(self, measures), symbolic)
