"""The commands that make something to look at: plot, draw and report."""

from __future__ import annotations

import argparse
import itertools
import re
import sys
from collections.abc import Sequence
from pathlib import Path

from derive.cli.numbers import grid_of
from derive.cli.options import claims_beside, deliver, models_of, overridden, pairs
from derive.emit.pictures import plots, state_diagrams
from derive.errors import DeriveError
from derive.language.models.questions import default_questions
from derive.library import studies

# Of the part that names the measures; file systems allow 255 bytes in all.
_LONGEST_FILE_NAME = 100


def _format(options: argparse.Namespace, known: Sequence[str], default: str) -> str:
    suffix = Path(options.output or "").suffix.lower().lstrip(".")
    form = options.format or {"tex": "tikz", "gv": "dot"}.get(suffix, suffix) or default
    if form not in known:
        raise DeriveError(
            f"'.{suffix}' does not say what format to write",
            hint=f"Use --format with one of {', '.join(known)}.",
        )
    return form


def plot(options: argparse.Namespace) -> None:
    """A law that is given several times makes one curve for each."""
    form = _format(options, plots.FORMATS, "png")
    choices: dict[str, list[str]] = {}
    for name, law in pairs(options.law, "--law", "NAME=LAW"):
        choices.setdefault(name, []).append(f"{name}={law}")
    options.law = [laws[0] for laws in choices.values() if len(laws) == 1]
    models = models_of(options)
    varied = [laws for laws in choices.values() if len(laws) > 1]
    cases = {
        "; ".join([model.name, *laws] if len(models) > 1 else laws): model
        for laws in itertools.product(*varied)
        for model in overridden(models, (), laws)
    }
    if options.at is not None and not options.sweep:
        raise DeriveError(
            "at one time, a plot needs a parameter to vary", hint="Add --sweep NAME=FROM:TO."
        )
    figure = studies.plot(
        cases if varied else models,
        grid_of(options),
        *options.measures,
        log=options.log,
        log_x=options.log_x,
    )
    asked = options.measures or default_questions(models[0]._record)[:1]
    words = re.sub(r"\W+", "_", "_".join(asked)).strip("_")
    name = f"{models[0].name}_{words[:_LONGEST_FILE_NAME]}"
    deliver(plots.figure_bytes(figure, form), options, f"{name}.{form}")


def draw(options: argparse.Namespace) -> None:
    (model,) = models_of(options)
    form = _format(options, state_diagrams.FORMATS, "svg")
    deliver(model.draw(form), options, f"{model.name}.{form}" if form in ("png", "pdf") else None)


def report(options: argparse.Namespace) -> None:
    """The name of the output chooses between HTML and Word."""
    suffix = Path(options.output or "").suffix.lower()
    if suffix in (".doc", ".odt", ".rtf"):
        raise DeriveError(
            f"a report cannot be written as '{suffix}'", hint="Name the file .docx or .html."
        )
    if suffix == ".docx" and options.model.endswith(".claims.toml"):
        deliver(_audit_alone(options), options)
        return
    (model,) = models_of(options)
    claims = options.claims or claims_beside(options.model)
    if suffix == ".docx":
        deliver(model.word(*options.measures, method=options.method, claims=claims), options)
        return
    page = model.report(*options.measures, method=options.method, claims=claims)
    deliver(page.encode(), options, f"{model.name}.html" if sys.stdout.isatty() else None)


def _audit_alone(options: argparse.Namespace) -> bytes:
    from derive.library.checking import check

    if options.measures or options.method or options.claims or options.set or options.law:
        raise DeriveError(
            "-m, --method, --claims, --set and --law go with a model",
            hint="A claims file states its own model, values and laws.",
        )
    return check(options.model, encoding=options.encoding, as_printed=options.as_printed).word()
