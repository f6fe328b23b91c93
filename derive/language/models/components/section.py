"""The [components] and the [system] of a model file."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from fractions import Fraction

from derive.errors import Mistakes, TooLargeError, did_you_mean
from derive.language.expressions.scope import Names, Scope
from derive.language.models.components.gates import GateTable
from derive.language.models.components.structure import KEYWORDS, StructureReader
from derive.language.models.components.submodels import Submodel, read_submodel
from derive.language.models.diagram import check_probability
from derive.language.models.distributions import read_distribution
from derive.language.text import input_limits
from derive.language.text.mathematics import plain_mathematics
from derive.language.text.snippets import Snippet
from derive.language.text.spelling import declared
from derive.language.text.toml_file import Value, required
from derive.laws import exponential_rate
from derive.model.expression import Expr, Num, Sym, add
from derive.model.records import LawDeclaration, ModelRecord, Parameter
from derive.model.systems import Components, Renewal
from derive.model.traversal import substitute, symbols
from derive.runtime.components.layout import CommonCause, Component, Layout, ProofTests

_TEST_KEYS = ("test", "first_test", "partial_test", "coverage")
_CREW_KEYS = ("crew", "priority")
_UNIT_KEYS = (
    "life",
    "repair",
    "probability",
    "count",
    "needed",
    "standby",
    *_CREW_KEYS,
    *_TEST_KEYS,
)
_SYSTEM_KEYS = ("works", "fails", "gates", "crews", "common_causes", "idle_when_down")
# Each key needs another, and cannot go with some.
_NEEDS = {
    "repair": "life",
    "standby": "life",
    "test": "life",
    "crew": "repair",
    "priority": "crew",
    "first_test": "test",
    "partial_test": "test",
    "coverage": "partial_test",
    "up": "model",
}
_EXCLUDES = {"probability": ("life",), "partial_test": ("standby", "crew"), "model": _UNIT_KEYS}
_CALL = re.compile(r"\s*([^\W\d]\w*)\s*\(")
_RATE_FUNCTIONS = ("exp", "sqrt", "log", "ln", "mean", "min", "max")


class ComponentSection:
    """Reads one system. `parameters` and `laws` gain those of its submodels and inline laws.

    `shaping` gains the parameters that count units or crews. `load` opens the model of an entry.
    """

    def __init__(
        self,
        parameters: Mapping[str, Parameter],
        laws: Mapping[str, LawDeclaration],
        load: Callable[[Value], ModelRecord],
    ):
        self.parameters, self.laws, self._load = dict(parameters), dict(laws), load
        self.shaping: dict[str, Fraction | None] = {}
        self.warnings: list[str] = []
        self._scope = Scope(parameters, laws)
        self._components: list[Component] = []
        self._crews: Names[tuple[str, int]] = Names()
        self._causes: list[CommonCause] = []
        self._equations: dict[str, tuple[Renewal, str]] = {}
        self._ranked: dict[str | None, str] = {}  # By crew, its first component with a priority.
        self._abouts: dict[str, str] = {}
        self._subsystems: dict[str, tuple[int, Layout]] = {}  # With their first component.

    def read(self, components: Value, system: Value) -> Components:
        fields, entries = system.table(_SYSTEM_KEYS), components.named("component")
        if ("works" in fields) == ("fails" in fields):
            hint = (
                'Write works = "a and (b or c)" for a block diagram, or fails = … for a fault tree.'
            )
            raise fields.get("fails", system).error(
                "[system] must have exactly one of works and fails", hint
            )
        if not entries:
            raise components.error(
                "there are no components", "Write a = { life = 0.01, repair = 0.5 }."
            )
        crews = fields["crews"].named("crew") if "crews" in fields else {}
        for name, entry in crews.items():
            self._crews[name] = name, self._whole(entry.snippet(), f"the size of {name}")
        mistakes, seen = Mistakes(), Names[str]()
        for name, entry in entries.items():
            with mistakes:
                if name.lower() in KEYWORDS or name in seen:
                    raise entry.error(f"'{name}' is taken, so it cannot name a component")
                seen[name] = name
                self._read_component(name, entry)
        mistakes.raise_any()
        self._check_priorities(entries)
        names = [part.name for part in self._components]
        if len(set(names)) < len(names):
            twice = next(name for name in names if names.count(name) > 1)
            raise components.error(f"{twice} names a component of a submodel too", "Rename one.")
        if "common_causes" in fields:
            self._read_causes(fields["common_causes"])
        table = GateTable(len(names))
        events = {name: i for i, name in enumerate(names)}
        for name, (first, layout) in self._subsystems.items():
            own = range(first, first + len(layout.components))
            events[name] = table.include(layout.gates, own, name)
        gates = fields["gates"].named("gate") if "gates" in fields else {}
        reader = StructureReader(table, events, "works" in fields, self._whole, self._scope.knows)
        top, unused = reader.read(fields.get("works") or fields["fails"], gates)
        layout = Layout(
            tuple(self._components),
            table.below(top),
            tuple(self._crews[name] for name in self._crews),
            tuple(self._causes),
            "idle_when_down" in fields and self._is_idle(fields["idle_when_down"]),
        )
        used = {names[i] for i in layout.used()} | {gate.name for gate in layout.gates}
        idle = [(f"the component {n}", entries[n]) for n in entries if n not in used]
        idle += [(f"the gate {name}", gates[name]) for name in unused]
        self.warnings += [f"{at.location()}: the structure never uses {what}" for what, at in idle]
        self.warnings += [
            f"{entry.location()}: no component has the crew {name}"
            for name, entry in crews.items()
            if all(part.crew != name for part in self._components)
        ]
        places = {name: entry.location() for name, entry in entries.items()}
        return Components(layout, "works" in fields, self._equations, self._abouts, places)

    def _check_priorities(self, entries: Mapping[str, Value]) -> None:
        for part in self._components:
            entry = entries.get(part.name)
            if entry and part.crew in self._ranked and "priority" not in entry.data:
                raise entry.error(
                    f"{part.name} has no priority, but {self._ranked[part.crew]} has one with the "
                    f"same crew {part.crew}",
                    "Give one to each component of the crew; 1 is served first.",
                )

    def _is_idle(self, entry: Value) -> bool:
        if not isinstance(entry.data, bool):
            raise entry.error("idle_when_down must be true or false")
        whole = [p.name for p in self._components if p.diagram or p.is_solved_apart]
        if entry.data and whole:
            raise entry.error(
                f"{whole[0]} is a whole model, which does not say what stops while the system is down"
            )
        return entry.data

    def _whole(self, text: Snippet, what: str) -> int:
        """A count from 1, which may be in terms of parameters."""
        value = self._scope.read(plain_mathematics(text, self._scope.knows))
        values = {name: self.parameters[name].value for name in symbols(value)}
        for name, own in values.items():
            if own is None:
                raise text.error(f"{name} gives {what}, so it needs a value")
            value = substitute(value, {Sym(name): Num(own)})
        self.shaping |= values
        if not (isinstance(value, Num) and isinstance(value.value, int) and value.value >= 1):
            raise text.error(f"{what} is {value!r}, but must be a whole number from 1")
        if value.value > input_limits.UNITS:
            raise text.error(f"{what} may be at most {input_limits.UNITS:,}", kind=TooLargeError)
        return value.value

    def _amount(self, entry: Value, is_positive: bool = False) -> Expr:
        value = self._scope.read(entry.snippet())
        if isinstance(value, Num) and (value.value < 0 or (is_positive and not value.value)):
            demand = "positive" if is_positive else "0 or more"
            raise entry.error(f"{entry.label} is {value!r}, but must be {demand}")
        return value

    def _share(self, entry: Value) -> Expr:
        value = self._scope.read(entry.snippet())
        check_probability(value, entry.location())
        return value

    def _time(self, entry: Value, new_name: str) -> Expr | str:
        """A rate, or the name of a law. One that is written in place is declared as `new_name`."""
        word = declared(entry.raw().text.strip())
        if word in self._scope.laws:
            return self._scope.laws[word]
        call = _CALL.match(word)
        if not call or call[1] in _RATE_FUNCTIONS or self._scope.knows(call[1]):
            return self._amount(entry)
        default = read_distribution(entry.snippet(), self.parameters)
        self._declare(entry, {}, {new_name: LawDeclaration(new_name, default)})
        return new_name

    def _declare(
        self, entry: Value, parameters: Mapping[str, Parameter], laws: Mapping[str, LawDeclaration]
    ) -> None:
        taken = Names((name, name) for name in (*self.parameters, *self.laws))
        if clash := [name for name in (*parameters, *laws) if name in taken]:
            raise entry.error(f"this needs the name {clash[0]}, which is taken", "Rename that.")
        self.parameters |= parameters
        self.laws |= laws

    def _read_component(self, name: str, entry: Value) -> None:
        if not isinstance(entry.data, dict):
            raise entry.error(
                f"{name} must be a table", f"Write {name} = {{ life = 0.01, repair = 0.5 }}."
            )
        fields = entry.table((*_UNIT_KEYS, "model", "up", "about"))
        if not fields.keys() & {"life", "probability", "model"}:
            raise entry.error(f"{name} has no life, probability or model", "Give it one of them.")
        for key, value in fields.items():
            if others := [other for other in _EXCLUDES.get(key, ()) if other in fields]:
                raise value.error(f"{name} cannot have both {key} and {others[0]}")
        for key, value in fields.items():
            if key in _NEEDS and _NEEDS[key] not in fields:
                raise value.error(f"{name} has {key}, so it needs {_NEEDS[key]} too")
        if "model" in fields and "up" not in fields:
            hint = 'Name its measure of being up, as in up = "availability".'
            raise entry.error(f"{name} has model, so it needs up too", hint)
        if str(fields.get("standby", entry).data).lower() in ("cold", "warm", "hot", "true"):
            hint = "Write 0 for cold standby, a rate for warm, and leave it out for hot."
            raise fields["standby"].error("standby is the failure rate of a waiting unit", hint)
        if "about" in fields:
            self._abouts[name] = fields["about"].string()
        if "model" in fields:
            source, up = fields["model"], fields["up"]
            self._add_submodel(name, read_submodel(name, self._load(source), source, up), source)
            return
        units, needed = (
            self._whole(fields[key].raw(), f"{key} of {name}") if key in fields else 1
            for key in ("count", "needed")
        )
        if needed > units:
            raise fields["needed"].error(
                f"{name} needs {needed} units, and its count is {units}",
                "Raise count, or lower needed.",
            )
        part = Component(
            name,
            self._time(fields["life"], f"F_{name}") if "life" in fields else None,
            self._time(fields["repair"], f"G_{name}") if "repair" in fields else None,
            self._share(fields["probability"]) if "probability" in fields else None,
            units,
            needed,
            self._amount(fields["standby"]) if "standby" in fields else None,
            self._crew(fields["crew"]) if "crew" in fields else None,
            self._tests(fields, entry) if "test" in fields else None,
        )
        if "priority" in fields:
            priority = self._whole(fields["priority"].raw(), f"priority of {name}")
            part = part._replace(priority=priority)
            self._ranked.setdefault(part.crew, name)
        default = self.laws[part.life].default if isinstance(part.life, str) else None
        if part.tests and default and exponential_rate(default) is None:
            self.warnings.append(
                f"{entry.location()}: each proof test is taken to leave {name} as good as new, "
                "also where it has not failed"
            )
        self._components.append(part)

    def _crew(self, entry: Value) -> str:
        word = declared(entry.string())
        if word not in self._crews:
            otherwise = f"Write crews = {{ {word} = 1 }} under [system]."
            raise entry.error(
                f"the crew '{word}' is not declared", did_you_mean(word, self._crews, otherwise)
            )
        return self._crews[word][0]

    def _tests(self, fields: Mapping[str, Value], entry: Value) -> ProofTests:
        interval = self._amount(fields["test"], is_positive=True)
        first = self._amount(fields["first_test"]) if "first_test" in fields else interval
        if "partial_test" not in fields:
            return ProofTests(interval, first)
        partial = self._amount(fields["partial_test"], is_positive=True)
        if isinstance(ratio := partial / interval, Num) and ratio.value > 1:
            raise fields["partial_test"].error("partial_test must be shorter than test")
        return ProofTests(
            interval, first, partial, self._share(required(fields, "coverage", entry))
        )

    def _add_submodel(self, name: str, submodel: Submodel, source: Value) -> None:
        self._declare(source, submodel.parameters, submodel.laws)
        if submodel.component:
            self._components.append(submodel.component)
        if submodel.equations:
            self._equations[name] = submodel.equations
        if system := submodel.system:
            first, layout = len(self._components), system.layout
            self._subsystems[name] = first, layout
            self._components += layout.components
            self._equations |= system.equations
            self._abouts |= system.abouts
            for crew, size in layout.crews:
                if crew in self._crews:
                    raise source.error(f"this needs the name {crew} for a crew", "Rename that.")
                self._crews[crew] = crew, size
            self._causes += [
                cause._replace(members=tuple(first + i for i in cause.members))
                for cause in layout.causes
            ]

    def _read_causes(self, listed: Value) -> None:
        usage = 'Write common_causes = [{ of = ["a", "b"], beta = 0.05 }].'
        if not isinstance(listed.data, list):
            raise listed.error("common_causes must be a list", usage)
        places = Names((part.name, i) for i, part in enumerate(self._components))
        for entry in listed.tables():
            entry = replace(entry, label="a common cause")
            fields = entry.table(("of", "beta"))
            of = required(fields, "of", entry)
            words = [of.data] if isinstance(of.data, str) else of.data
            if not isinstance(words, list) or not all(type(word) is str for word in words):
                raise of.error("'of' must be a list of components", usage)
            if unknown := [word for word in words if declared(word) not in places]:
                raise of.error(
                    f"'{unknown[0]}' is not a component", did_you_mean(unknown[0], places)
                )
            members = tuple(sorted({places[declared(word)] for word in words}))
            self._check_alike([self._components[i] for i in members], of)
            self._causes.append(CommonCause(members, self._share(required(fields, "beta", entry))))
        for i in {i for cause in self._causes for i in cause.members}:
            share = add(*(cause.beta for cause in self._causes if i in cause.members))
            if isinstance(share, Num) and share.value > 1:
                raise listed.error(f"the betas of {self._components[i].name} add up to more than 1")

    def _check_alike(self, parts: list[Component], of: Value) -> None:
        if sum(part.units for part in parts) < 2:
            raise of.error("a common cause needs two units or more")
        for part in parts:
            if part.life is None and part.probability is None:
                raise of.error(f"{part.name} is a whole model, so it has no one failure rate")
            own, first = (
                (p.life, p.probability, p.tests and p.tests.coverage) for p in (part, parts[0])
            )
            if own != first:
                what = "coverage" if own[:2] == first[:2] else "life or probability"
                raise of.error(
                    f"{parts[0].name} and {part.name} differ in their {what}, so beta has no one meaning",
                    "Give them the same, or make the cause a component of its own.",
                )
