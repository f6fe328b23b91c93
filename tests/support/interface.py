"""What a program can rely on in derive, as plain data.

`python -m tests.support.interface FOLDER` records it, for the model and claims files in FOLDER.
A record is made once, at a release, and is never made again to let a test pass.
"""

import argparse
import contextlib
import inspect
import io
import json
import sys
from pathlib import Path

import derive
from derive.cli.main import main
from derive.cli.parser import build_parser
from tests.support.running import module_of

TIME = 7
JSON_COMMANDS = (
    "eval two_unit_standby --sweep t=1,2 --errors",
    "eval repairman_1 repairman_2 -m profit",
    "sensitivity two_unit_standby -m mtsf",
    "optimize age_replacement -m cost_rate --min --over age=10:200",
    "simulate two_unit_standby -m availability --at 1 --runs 50",
)


def signature(function):
    """The parameters as Python writes them, without annotations or self."""
    found = inspect.signature(function).parameters.values()
    return [
        f"{p.kind.name} {p.name}" + (f"={p.default!r}" if p.default is not p.empty else "")
        for p in found
        if p.name != "self"
    ]


def library():
    """Each public name with its parameters, its base classes, or None if it is only read."""
    names = {}
    for name in derive.__all__:
        thing = getattr(derive, name)
        names[name] = signature(thing) if inspect.isfunction(thing) else None
        if not inspect.isclass(thing):
            continue
        if issubclass(thing, BaseException):
            names |= {f"{name} is a {base.__name__}": None for base in thing.__mro__[1:-3]}
            continue
        for member, value in inspect.getmembers(thing):
            if not member.startswith("_") or member in ("__len__", "__iter__", "__getitem__"):
                names[f"{name}.{member}"] = signature(value) if inspect.isfunction(value) else None
    names["Builder"] = signature(derive.Builder)
    return names


def commands():
    """Each command's arguments: how many words each takes, its choices, and whether it is needed."""
    (chooser,) = (a for a in build_parser()._actions if isinstance(a, argparse._SubParsersAction))
    found = {}
    for command, parser in chooser.choices.items():
        positions = [action for action in parser._actions if not action.option_strings]
        for action in parser._actions:
            for flag in action.option_strings or [f"argument {positions.index(action) + 1}"]:
                found[f"{command} {flag}"] = {
                    "words": action.nargs,
                    "required": action.required,
                    "choices": action.choices and sorted(action.choices),
                }
    return found


def fields(data, path=""):
    """The paths of the fields in some JSON."""
    if isinstance(data, list):
        return {field for item in data for field in fields(item, path + "[]")}
    if isinstance(data, dict) and not path.endswith((".set", ".laws", ".at", ".except")):
        return {field for key, item in data.items() for field in fields(item, f"{path}.{key}")}
    return {path}


def json_fields(command):
    with contextlib.redirect_stdout(io.StringIO()) as output:
        main([*command.split(), "--format", "json"])
    return sorted(fields(json.loads(output.getvalue())))


def model_file(path):
    """All that the file declares, its values, and its generated module's functions."""
    model = derive.load(path)
    module = module_of(model.python())
    members = {name: getattr(module, name) for name in module.__all__}
    return {
        "title": model.title,
        "parameters": {name: str(value) for name, value in model.parameters.items()},
        "laws": list(model.laws),
        "measures": list(model.measures),
        "long run": model.evaluate(),
        "at a time": model.evaluate(at=TIME),
        "module": {
            name: " ".join(inspect.signature(member).parameters)
            if inspect.isfunction(member)
            else ""
            for name, member in members.items()
        },
    }


def claims_file(path):
    """The verdicts in order, the number of cells read for each, and the fields of their JSON."""
    audit = derive.check(path, budget=0)
    return {
        "verdicts": [
            f"{claim.label}: {claim.verdict}, {len(claim.cells)} cells" for claim in audit
        ],
        "fields": sorted(fields(json.loads(audit.format("json")))),
    }


def record(folder):
    """The interface as JSON, with one line for each entry."""
    claims = sorted(folder.glob("*.claims.toml"))
    models = sorted(set(folder.glob("*.toml")) - set(claims))
    sections = {
        "library": library(),
        "commands": commands(),
        "json": {command: json_fields(command) for command in JSON_COMMANDS},
        "models": {path.name: model_file(path) for path in models},
        "claims": {path.name: claims_file(path) for path in claims},
    }
    blocks = [
        f'"{title}": {{\n'
        + ",\n".join(f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
        + "\n}"
        for title, entries in sections.items()
    ]
    return "{\n" + ",\n".join(blocks) + "\n}"


if __name__ == "__main__":
    print(record(Path(sys.argv[1])))
