"""Programs written against the last release keep working, and the files that it read keep opening.

interface.json was recorded by that release, from the copies of its files in files/. It says what
must not change; whether the values are right is the business of other tests.
"""

import inspect
import json
import keyword
from pathlib import Path

import pytest

import derive
from tests.support import interface
from tests.support.running import module_of

FILES = Path(__file__).with_name("files")
RELEASED = json.loads(Path(__file__).with_name("interface.json").read_text())
# The numbers of words that an argument may come to take, for each that it took.
WIDER = {None: (None, "?", "+", "*"), "?": ("?", "*"), "+": ("+", "*")}


def accepts_all_calls(new, old):
    """Whether the old parameters keep their places and defaults, and the added ones are optional."""

    def by_position(parameters):
        return [p for p in parameters if "POSITIONAL" in p.split()[0]]

    def kept(parameter, among):
        return any(parameter in (other, other.partition("=")[0]) for other in among)

    in_order = zip(by_position(old), by_position(new), strict=False)
    required = [p for p in new if "=" not in p and not p.startswith("VAR_")]
    return (
        all(kept(p, new) for p in old)
        and all(kept(before, [after]) for before, after in in_order)
        and set(required) <= set(old)
    )


@pytest.mark.parametrize(
    ("new", "expected"),
    [
        (["POSITIONAL_OR_KEYWORD a", "POSITIONAL_OR_KEYWORD b=1", "KEYWORD_ONLY c=2"], True),
        (["POSITIONAL_OR_KEYWORD a", "POSITIONAL_OR_KEYWORD b=1", "KEYWORD_ONLY c"], False),
        (["POSITIONAL_OR_KEYWORD a", "POSITIONAL_OR_KEYWORD b=2"], False),
        (["POSITIONAL_OR_KEYWORD a", "KEYWORD_ONLY b=1"], False),
        (
            ["POSITIONAL_OR_KEYWORD a", "POSITIONAL_OR_KEYWORD c=2", "POSITIONAL_OR_KEYWORD b=1"],
            False,
        ),
    ],
)
def test_only_optional_arguments_may_be_added(new, expected):
    old = ["POSITIONAL_OR_KEYWORD a", "POSITIONAL_OR_KEYWORD b=1"]
    assert accepts_all_calls(new, old) == expected


def test_library_names_and_signatures():
    now = interface.library()
    assert not RELEASED["library"].keys() - now.keys()
    for name, old in RELEASED["library"].items():
        assert old is None or accepts_all_calls(now[name], old), name


def test_attributes_of_results():
    model = derive.load(FILES / "two_unit_standby.toml")
    verdict = model.check("mtsf", "(2 lambda - mu) / lambda^2", laws="default")
    assert (verdict.verdict, verdict.reason, verdict.cells) == ("fails", None, [])
    assert isinstance(verdict.label, str)
    assert {"set", "printed", "derived"} <= verdict.counterexample.keys()
    assert {"kind", "printed", "corrected"} <= verdict.explanations[0].keys()
    assert list(model.sweep({"t": [1]}, "reliability").columns) == ["t", "reliability"]


def test_commands_and_flags():
    now = interface.commands()
    assert not RELEASED["commands"].keys() - now.keys()
    old_commands = {name.split()[0] for name in RELEASED["commands"]}
    for name, new in now.items():
        if old := RELEASED["commands"].get(name):
            assert new["words"] in WIDER.get(old["words"], [old["words"]]), name
            assert old["required"] or not new["required"], name
            if new["choices"]:
                assert old["choices"] and set(old["choices"]) <= set(new["choices"]), name
        elif name.split()[0] in old_commands:
            assert not new["required"], name


@pytest.mark.parametrize("command", RELEASED["json"])
def test_json_fields(command):
    assert set(RELEASED["json"][command]) <= set(interface.json_fields(command))


@pytest.mark.parametrize("name", RELEASED["models"])
def test_model_file_and_its_module(name):
    old, model = RELEASED["models"][name], derive.load(FILES / name)
    assert model.title == old["title"]
    assert {key: str(value) for key, value in model.parameters.items()} == old["parameters"]
    assert (list(model.laws), list(model.measures)) == (old["laws"], old["measures"])
    assert model.evaluate() == pytest.approx(old["long run"], rel=1e-9)
    assert model.evaluate(at=interface.TIME) == pytest.approx(old["at a time"], rel=1e-7)

    module = module_of(model.python())
    assert old["module"].keys() <= set(module.__all__)
    assert issubclass(module.DomainError, ValueError)
    values = {
        key + "_" * keyword.iskeyword(key): float(value) for key, value in model.parameters.items()
    }
    for function_name, keywords in old["module"].items():
        if not keywords:
            continue
        function = getattr(module, function_name)
        inspect.signature(function).bind(**dict.fromkeys(keywords.split()))
        if function_name in old["long run"]:
            assert function(**values) == pytest.approx(old["long run"][function_name], rel=1e-9)
        else:
            expected = old["at a time"][function_name.removesuffix("_at")]
            assert function(interface.TIME, **values) == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("name", RELEASED["claims"])
def test_claims_file(name):
    old, new = RELEASED["claims"][name], interface.claims_file(FILES / name)
    assert new["verdicts"] == old["verdicts"]
    assert set(old["fields"]) <= set(new["fields"])
