"""A PRISM model, and perhaps its properties, to a checked `Program`."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

from lark import Token

from derive.errors import DeriveError, Location, TooLargeError, did_you_mean
from derive.language.prism.expressions import Declarations, Reader
from derive.language.prism.properties import read_properties
from derive.language.prism.syntax import Source, Syntax
from derive.language.prism.values import constants_in
from derive.language.text.decoding import read_text
from derive.model.program import (
    Command,
    Constant,
    Label,
    Literal,
    Module,
    Node,
    Program,
    Rewards,
    StateReward,
    TransitionReward,
    Type,
    Update,
    Variable,
)

SUFFIXES = (".prism", ".sm", ".pm", ".nm")  # The last two are usually other types, and refused.
_OTHER_TYPES = re.compile(
    r"^\s*(dtmc|probabilistic|mdp|nondeterministic|pta|pomdp|popta|ctmdp|ma|smg|csg|lts)\s*$", re.M
)
_UNSUPPORTED = {
    r"\bendsystem\b": "system ... endsystem is not supported: modules run in parallel",
    r"\bendinit\b": "init ... endinit is not supported: give each variable its own init",
    r":\s*(int|clock)\b": "a variable must be bool, or have a range such as [0..5]",
}
_KINDS = {"int": Type.INT, "bool": Type.BOOL}


def read_program(
    path: str | os.PathLike[str],
    props: str | os.PathLike[str] | None = None,
    encoding: str | None = None,
) -> Program:
    text, notes = read_text(Path(path), encoding)
    properties, more = (None, []) if props is None else read_text(Path(props), encoding)
    program = parse_program(text, str(path), properties, str(props))
    return replace(program, warnings=(*notes, *more, *program.warnings))


def parse_program(
    text: str, source: str = "model", props_text: str | None = None, props_source: str = "props"
) -> Program:
    model = Source.of(source, text)
    _check_supported(model)
    try:
        return _program(model, Source.of(props_source, props_text or ""))
    except RecursionError:
        raise TooLargeError("an expression is nested too deeply", Location(source)) from None


def _check_supported(source: Source) -> None:
    if not re.search(r"\b(ctmc|stochastic)\b", source.text):
        hint = "derive reads continuous-time Markov chains, which begin with the word ctmc."
        if other := _OTHER_TYPES.search(source.text):
            cause = f"this model is of type {other[1]}, not ctmc"
            raise DeriveError(cause, source.at(other.start(1)), hint)
        raise DeriveError("this model is not declared to be a ctmc", Location(source.file), hint)
    for pattern, cause in _UNSUPPORTED.items():
        if found := re.search(pattern, source.text):
            raise DeriveError(cause, source.at(found.start()))


def _of_kind(trees: Iterable[Syntax], *kinds: str) -> list[Syntax]:
    return [tree for tree in trees if not isinstance(tree, Token) and tree.data in kinds]


def _program(model: Source, props: Source) -> Program:
    declared = Declarations()
    reader, props_reader = Reader(model, declared), Reader(props, declared)
    items = model.parse("model").children
    added = [
        props.parse(rule, start, end).children[0]
        for rule, start, end in props.statements()
        if rule == "declaration"
    ]
    files = ((reader, items), (props_reader, added))
    bodies = list(_module_bodies(items, reader))
    shared = [(reader, tree.children[0]) for tree in _of_kind(items, "global_variable")]
    own = [(r, tree) for _, r, body in bodies for tree in _of_kind(body.children, "variable")]
    for file, trees in files:
        _declare_constants_and_formulas(trees, file)
    for scope, tree in (*shared, *own):
        kind = Type.BOOL if tree.children[1].data == "boolean" else Type.INT
        declared.variables[_new_name(tree.children[0], scope)] = kind
    if not declared.variables:
        raise DeriveError("the model has no variables", Location(model.file))
    constants = _constants(
        [(r, tree) for r, trees in files for tree in _of_kind(trees, "constant")]
    )
    variables = tuple(_variable(tree, scope) for scope, tree in (*shared, *own))
    global_names = {str(tree.children[0]) for _, tree in shared}
    modules = tuple(_module(name, body, scope, global_names) for name, scope, body in bodies)
    labels = tuple(_label(tree, r) for r, trees in files for tree in _of_kind(trees, "label"))
    rewards = _reward_structures(_of_kind(items, "rewards"), reader, modules)
    properties, warnings = read_properties(props_reader, rewards)
    return Program(model.file, constants, variables, modules, labels, rewards, properties, warnings)


def _new_name(token: Token, reader: Reader) -> str:
    name = reader.renamed(token)
    if name in reader.declared.names():
        hint = "A copy of a module must rename all its variables." if reader.renaming else None
        raise reader.source.error(token, f"{name} is declared twice", hint)
    return name


def _declare_constants_and_formulas(trees: Iterable[Syntax], reader: Reader) -> None:
    for tree in _of_kind(trees, "constant", "formula"):
        name = _new_name(tree.children[-2], reader)
        if tree.data == "formula":
            reader.declared.formulas[name] = reader.source, tree.children[1]
        else:
            reader.declared.constants[name] = _KINDS.get(tree.children[0] or "int", Type.DOUBLE)


def _module_bodies(items: list[Syntax], reader: Reader) -> Iterator[tuple[str, Reader, Syntax]]:
    """Each module's name, a reader that does its renaming, and the module that it is read from."""
    written = {str(tree.children[0]): tree for tree in _of_kind(items, "module")}
    seen = set()
    for tree in _of_kind(items, "module", "copy"):
        name = str(tree.children[0])
        if name in seen:
            raise reader.source.error(tree, f"two modules are named {name}")
        seen.add(name)
        if tree.data == "module":
            yield name, reader, tree
            continue
        _, base, *pairs = tree.children
        if base not in written:
            cause = f"{base} is not a module that is written out"
            raise reader.source.error(base, cause, did_you_mean(base, written))
        renaming = {str(pair.children[0]): str(pair.children[1]) for pair in pairs}
        if len(renaming) < len(pairs):
            raise reader.source.error(tree, f"{name} renames one name twice")
        yield name, replace(reader, renaming=renaming), written[base]


def _constants(trees: list[tuple[Reader, Syntax]]) -> tuple[Constant, ...]:
    found, places = {}, {}
    for reader, tree in trees:
        name, written = str(tree.children[-2]), tree.children[-1]
        kind = reader.declared.constants[name]
        definition = None if written is None else reader.read_constant(written, kind)
        found[name] = Constant(name, kind, definition, tree.meta.line)
        places[name] = reader.source.at(tree.meta.start_pos)
    uses = {name: sorted(constants_in(constant.definition)) for name, constant in found.items()}
    order = TopologicalSorter[str]({name: () for name in found})
    for name, used in uses.items():
        order.add(name, *used)
    try:
        return tuple(found[name] for name in order.static_order())
    except CycleError as error:
        name = error.args[1][0]
        raise DeriveError(f"{name} is defined in terms of itself", places[name]) from None


def _variable(tree: Syntax, reader: Reader) -> Variable:
    token, extent, written = tree.children
    name = reader.renamed(token)
    kind = reader.declared.variables[name]
    low: Node = Literal(0)
    high: Node = Literal(1)
    initial: Node = Literal(False)
    if kind == Type.INT:
        low, high = (reader.read_constant(end, Type.INT) for end in extent.children)
        initial = low
    if written is not None:
        initial = reader.read_constant(written, kind)
    return Variable(name, kind, low, high, initial, tree.meta.line)


def _action(tree: Syntax, reader: Reader) -> str | None:
    return None if tree.children[0] is None else reader.renamed(tree.children[0])


def _module(name: str, body: Syntax, reader: Reader, global_names: set[str]) -> Module:
    own = {reader.renamed(tree.children[0]) for tree in _of_kind(body.children, "variable")}
    commands = []
    for tree in _of_kind(body.children, "command"):
        label, guard, *updates = tree.children
        action = _action(label, reader)
        writable = own if action else own | global_names
        read = tuple(_update(update, reader, writable) for update in updates)
        commands.append(Command(action, reader.read(guard, Type.BOOL), read, tree.meta.line))
    return Module(name, tuple(commands))


def _update(tree: Syntax, reader: Reader, writable: set[str]) -> Update:
    rate = reader.read(tree.children[0], Type.DOUBLE) if tree.data == "update" else Literal(1)
    assignments: dict[str, Node] = {}
    for assignment in tree.children[-1].children:
        token, value = assignment.children
        name = reader.renamed(token.rstrip("'").strip())
        if name not in reader.declared.variables:
            hint = did_you_mean(name, reader.declared.variables)
            raise reader.source.error(token, f"'{name}' is not a variable", hint)
        if name not in writable:
            hint = "A module changes its own variables, and global ones in commands with no action."
            raise reader.source.error(token, f"this command may not change {name}", hint)
        if name in assignments:
            raise reader.source.error(token, f"{name} is given two values in one update")
        assignments[name] = reader.read(value, reader.declared.variables[name])
    return Update(rate, tuple(assignments.items()))


def _label(tree: Syntax, reader: Reader) -> Label:
    name = tree.children[0].strip('"')
    if name in reader.declared.labels:
        raise reader.source.error(tree, f'two labels are named "{name}"')
    reader.declared.labels[name] = reader.read(tree.children[1], Type.BOOL)
    return Label(name, reader.declared.labels[name])


def _reward_structures(
    trees: list[Syntax], reader: Reader, modules: tuple[Module, ...]
) -> tuple[Rewards, ...]:
    actions = {command.action for module in modules for command in module.commands}
    found: dict[str, Rewards] = {}
    for number, tree in enumerate(trees, 1):
        title, *items = tree.children
        name = (title or "").strip('"') or f"reward{number}"
        if name in found:
            raise reader.source.error(tree, f'two reward structures are named "{name}"')
        states, transitions = [], []
        for item in items:
            label, guard, value = item.children
            earned = reader.read(guard, Type.BOOL), reader.read(value, Type.DOUBLE)
            if label is None:
                states.append(StateReward(*earned))
                continue
            action = _action(label, reader)
            if action is not None and action not in actions:
                hint = did_you_mean(action, filter(None, actions))
                raise reader.source.error(label, f"no command has the action {action}", hint)
            transitions.append(TransitionReward(action, *earned))
        found[name] = Rewards(name, tuple(states), tuple(transitions))
    return tuple(found.values())
