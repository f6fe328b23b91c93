"""An all-exponential model in the PRISM language, for model checkers such as Storm."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from fractions import Fraction

from derive.emit.pysource import plain
from derive.emit.templating import render
from derive.errors import NotApplicableError
from derive.methods.description import terms_in
from derive.methods.markov import markov_chain
from derive.methods.planning import Planner, linear_form
from derive.model.expression import ONE, ZERO, Call, Expr, Num, Rational, Term, add
from derive.model.printing import Printer
from derive.model.records import Distribution, Model
from derive.model.traversal import inline, laws_in, symbols

_RESERVED = """
A C E F G I P R S T U W X LRA MP Pmax Pmin Rmax Rmin Smax Smin Tmax Tmin bool ceil clock const
ctmc double dtmc endinit endinvariant endmodule endobservables endplayer endrewards endsystem
false filter floor formula func global init int invariant label log ma max mdp min mod module
multi nondeterministic observable observables of player pomdp popta pow prob probabilistic pta
quantile rate rewards round smg stochastic system true deadlock state chain
"""


def identifier(name: str) -> str:
    return name + "_" if name in _RESERVED.split() else name


class _PrismPrinter(Printer):
    times = "*"

    def symbol(self, name: str) -> str:
        return identifier(name)

    def number(self, value: Rational) -> str:
        return (
            super().number(value)
            if value.denominator == 1
            else f"({value.numerator}/{value.denominator})"
        )

    def power(self, base: Expr, exponent: Expr) -> str:
        if isinstance(exponent, Num) and exponent.value in range(2, 10):
            return self.group(self.join([self.tight(base)] * int(exponent.value)))
        return f"pow({self(base)}, {self(exponent)})"

    def call(self, node: Call) -> str:
        if node.function != "pow":
            raise NotApplicableError(f"PRISM's rates cannot have {node.function}(...)")
        return self.power(*node.args)


def prism_program(
    model: Model, laws: Mapping[str, Distribution], values: Mapping[str, Fraction]
) -> str:
    """Parameters without one of the `values` are left as open constants."""
    planned = {
        name: inline(Planner(model).plan(m.expression)) for name, m in model.measures.items()
    }
    chain = markov_chain(model, laws, [term.with_order(0) for term in terms_in(*planned.values())])
    if len(chain.start) > 1:
        raise NotApplicableError(
            "a PRISM chain starts in one state, and this model has a distribution",
            hint="Add a state that comes before them.",
        )
    printer, index = _PrismPrinter(), {state: i for i, state in enumerate(chain.states)}

    def among(states: Sequence[str]) -> str:
        return " | ".join(f"state_={index[state]}" for state in states) or "false"

    labels, rewards, properties, used = {}, {}, {}, [rate for _, _, rate in chain.rates]
    for name, value in planned.items():
        label, form = identifier(name), linear_form(value) or {}
        if (
            isinstance(value, Call)
            and value.function == "accumulated"
            and value.args[0] in chain.ends
        ):
            labels[label] = among(chain.ends[terms_in(value)[0]])
            rewards["time"] = [("true", "1")]
            properties[name] = f'R{{"time"}}=? [F "{label}"]'
        elif isinstance(value, Term) and value in chain.ends:
            failed = chain.ends[value]
            labels[label] = among(failed)
            properties[name] = (
                f'{"" if set(value.targets) == set(failed) else "1 - "}P=? [F<=10 "{label}"]'
            )
        elif form and all(key == ONE or key in chain.rewards for key in form):
            terms = [(chain.rewards[key], c) for key, c in form.items() if isinstance(key, Term)]
            rates = {
                s: add(form.get(ONE, ZERO), *(c * r[s] for r, c in terms if s in r))
                for s in chain.states
            }
            rates = {state: rate for state, rate in rates.items() if rate != ZERO}
            if set(rates.values()) <= {ONE}:
                labels[label], properties[name] = among(list(rates)), f'S=? ["{label}"]'
            elif not laws_in(*rates.values()):
                rewards[label] = [(among([state]), printer(rate)) for state, rate in rates.items()]
                properties[name] = f'R{{"{label}"}}=? [S]'
                used += rates.values()
    if laws_in(*used):
        raise NotApplicableError(
            "a rate depends on a transform of a law, which PRISM cannot express"
        )
    commands: dict[str, list[str]] = {state: [] for state in chain.states}
    for source, target, rate in chain.rates:
        commands[source].append(f"{printer.operand(rate)} : (state_'={index[target]})")
    needed = set(symbols(*used))
    return render(
        "model.prism.j2",
        title=plain(model.title).encode("ascii", "replace").decode(),
        constants={
            identifier(n): printer.number(values[n]) if n in values else None
            for n in model.parameters
            if n in needed
        },
        # A state that is never left gets a self-loop, which changes nothing but avoids a deadlock.
        commands=[
            (state, " + ".join(moves) or f"1 : (state_'={index[state]})")
            for state, moves in commands.items()
        ],
        start=index[next(iter(chain.start))],
        labels=labels,
        rewards=rewards,
        properties=properties,
    )
