"""From the options that commands share to models, and from results to their destination."""

from __future__ import annotations

import argparse
import os
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path

from derive.emit.files import write_files
from derive.errors import ConservationWarning, DeriveError, Location
from derive.language.expressions.scope import spellings
from derive.language.models.model_file import fault_tree_files, find_file
from derive.language.models.questions import default_questions, state_questions
from derive.language.text.spelling import declared
from derive.library.base import Laws
from derive.library.cautions import warn_of
from derive.library.model import Model, load
from derive.library.particular_cases import with_fixed
from derive.model.state_labels import label_of
from derive.numeric.setting import find_law


def pairs(texts: Sequence[str], flag: str, shape: str) -> list[tuple[str, str]]:
    for text in texts:
        if not text.partition("=")[0].strip() or not text.partition("=")[2].strip():
            raise DeriveError(f"{flag} takes {shape}, not '{text}'")
    return [(text.partition("=")[0].strip(), text.partition("=")[2]) for text in texts]


def overridden(models: Sequence[Model], values: Sequence[str], laws: Sequence[str]) -> list[Model]:
    """Each model with the overrides that it has a name for. A name that none has is an error."""
    changes = {
        "parameters": pairs(values, "--set", "NAME=VALUE"),
        "laws": pairs(laws, "--law", "NAME=LAW"),
    }

    def own(model: Model, kind: str) -> dict[str, str]:
        def has(other: Model, name: str) -> bool:
            known = getattr(other, kind)
            return declared(name) in spellings(known) or name in map(label_of, known)

        return {
            name: text
            for name, text in changes[kind]
            if has(model, name) or not any(has(m, name) for m in models)
        }

    return [
        Model(
            m._setting.with_values(own(m, "parameters"), "--set").with_laws(own(m, "laws"), "--law")
        )
        for m in models
    ]


def _names(options: argparse.Namespace) -> list[str]:
    if "models" in options:
        return list(options.models)
    return [options.model, *getattr(options, "more_files", ())]


def _files_by_model(options: argparse.Namespace) -> list[list[str]]:
    """XML files are one model, or one for each gate that is named, unless each is complete."""
    names = _names(options)
    if "models" not in options or len(names) == 1:
        return [names]
    trees = {name: found for name in names if (found := fault_tree_files(name))}
    if len(trees) > 1:
        from derive.language.models.components.open_psa.fault_tree import is_complete

        if not all(is_complete(own.files, options.encoding) for own in trees.values()):
            paths = [str(own.path) for own in trees.values()]
            tops = [name for name, own in trees.items() if own.gate] or list(trees)[:1]
            return [[n, *paths] if n in tops else [n] for n in names if n in tops or n not in trees]
    return [[name] for name in names]


def models_of(options: argparse.Namespace) -> list[Model]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConservationWarning)  # It is given at the values set.
        models = [
            load(
                name, encoding=options.encoding, as_printed=options.as_printed, props=options.props
            )
            for name in _files_by_model(options)
        ]
    models = overridden(models, getattr(options, "set", ()), getattr(options, "law", ()))
    if getattr(options, "states", False):
        first, *others = (state_questions(model._record) for model in models)
        shared = [text for text in first if all(text in other for other in others)]
        if not shared:
            raise DeriveError("the models have no state in common")
        options.measures = list(dict.fromkeys([*options.measures, *shared]))
    if fixed := dict(pairs(getattr(options, "fix", ()), "--fix", "NAME=VALUE")):
        models = [Model(with_fixed(model._setting, fixed, "--fix")) for model in models]
    for model in models:
        warn_of(model._caution)
    return models


def laws_of(options: argparse.Namespace, model: Model) -> Laws | None:
    """The laws that --laws puts in: the defaults, or with "general" only those of --law."""
    if options.laws != "general" or not options.law:
        return str(options.laws) if options.laws else None
    given = pairs(options.law, "--law", "NAME=LAW")
    names = [find_law(name, model._record)[0] for name, _ in given]
    return {name: model._setting.laws[name] for name in names}


def claims_beside(model: str) -> Path | None:
    """NAME.claims.toml, if it lies beside a model."""
    path = find_file(model)
    if path.is_dir():
        return None
    path = path.with_suffix(".claims.toml")
    return path if path.is_file() else None


def one_measure(options: argparse.Namespace, model: Model, required: bool = False) -> str:
    offered = default_questions(model._record)
    if len(options.measures) > 1 or (required and not options.measures):
        raise DeriveError(
            "name one measure with -m", hint=f"The measures are {', '.join(offered)}."
        )
    return (options.measures or offered)[0]


def deliver(content: str | bytes, options: argparse.Namespace, default: str | None = None) -> None:
    """Write to the file that was asked for, else to the `default` file, else to standard output."""
    name = options.output or default
    if name is None or name == "-":
        form = getattr(options, "format", None) or "text"
        if form not in ("text", "table") or options.command in ("latex", "python", "draw"):
            print_file(content)
        else:
            _print(content)
        return
    path = Path(name)
    if os.path.exists(path) and (
        path.suffix == ".toml" or any(map(path.samefile, _inputs(options)))
    ):
        raise DeriveError(
            "this is a model or claims file, so it is not overwritten",
            Location(name),
            "Choose another name.",
        )
    write_files({path: content})
    if not options.output:
        print(f"wrote {path}", file=sys.stderr)


def print_file(content: str | bytes) -> None:
    """A file's content on standard output: in UTF-8 if redirected, whatever the console's code page."""
    is_redirected = hasattr(sys.stdout, "buffer") and not sys.stdout.isatty()
    _print(content.encode() if is_redirected and isinstance(content, str) else content)


def _print(content: str | bytes) -> None:
    sys.stdout.flush()
    if isinstance(content, bytes):
        sys.stdout.buffer.write(content)
    else:
        sys.stdout.write(content)
    sys.stdout.flush()


def _inputs(options: argparse.Namespace) -> list[Path]:
    trees = filter(None, map(fault_tree_files, _names(options)))
    paths = [*map(Path, _names(options)), *(path for own in trees for path in own.files)]
    return [path for path in paths if path.is_file()]
