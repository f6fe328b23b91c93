"""The check command."""

from __future__ import annotations

import argparse

from derive.cli.options import deliver, laws_of, models_of, pairs
from derive.errors import DeriveError
from derive.language.claims.claims_file import quick_claim
from derive.library import checking
from derive.numeric.setting import Setting


def check(options: argparse.Namespace) -> int:
    if options.formula is None:
        if (
            options.measures
            or options.where
            or options.set
            or options.law
            or options.fix
            or options.laws != "general"
        ):
            raise DeriveError(
                "-m, --where, --set, --fix, --law and --laws go with --formula",
                hint="A claims file states its own values and laws.",
            )
        audit = checking.check(
            options.model,
            only=options.only,
            budget=options.budget,
            encoding=options.encoding,
            as_printed=options.as_printed,
        )
    else:
        if len(options.measures) != 1:
            raise DeriveError("--formula needs one -m, to say what it is a formula for")
        (model,) = models_of(options)
        values = dict(pairs(options.set, "--set", "NAME=VALUE"))
        given = Setting(model._record, {}, {}).with_values(values)
        claim = quick_claim(
            model._record,
            options.measures[0],
            options.formula,
            options.where,
            model._chosen(laws_of(options, model) or "general"),
            model._set_sizes() | dict(given.values),
        )
        audit = checking.run_audit(claim, options.budget)
    deliver(audit.format(options.format, all_cells=options.all_cells), options)
    return 0 if audit.passed else 1
