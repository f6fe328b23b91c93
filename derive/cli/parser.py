"""The commands and their options. Nothing heavy is imported here, so that help is immediate."""

from __future__ import annotations

import argparse

from derive.cli.command import Command, Commands, complete_names
from derive.version import __version__

_TABLES = ("table", "csv", "json", "latex")


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="derive",
        description="Exact derivations for repairable systems with arbitrary repair laws.",
        epilog="examples:\n"
        "  derive list\n"
        "  derive show warranty_1 -m availability\n"
        "  derive eval two_unit_standby --law 'G=weibull(2, 4)' --at 100\n"
        "  derive latex repairman_1 --pdf\n"
        "  derive check warranty_1\n\n"
        "derive COMMAND --help has the options of a command.",
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"derive {__version__}")
    commands = parser.add_subparsers(dest="command", title="commands", metavar="COMMAND")
    _add_formulas(commands)
    _add_numbers(commands)
    _add_rankings(commands)
    _add_others(commands)
    return parser


def _add_formulas(commands: Commands) -> None:
    show = Command(
        commands,
        "show",
        "formulas.show",
        "print closed forms",
        "warranty_1 -m availability",
        "two_unit_standby --expand",
        "warranty_1 -m availability --fix alpha=0",
        "warranty_1 -m reliability --time",
    )
    show.model().measures().overrides().method().output()
    show.case("both cases").format("text", "json", "latex", default="text")
    show.flag("--expand", "as one reduced fraction")
    show.flag("--transform", "the Laplace transforms, or generating functions").flag(
        "--time", "the functions of t, for rational transforms"
    )
    show.option(
        "--max-terms",
        type=int,
        metavar="N",
        help="the limit of an expansion (default: 200000, or 20000 with --time)",
    )
    show.option(
        "--max-seconds", type=float, default=60, metavar="S", help="and of its time (default: 60)"
    )

    latex = Command(
        commands,
        "latex",
        "formulas.latex",
        "write the derivation in LaTeX",
        "warranty_1 -o warranty.tex",
        "k_out_of_n --method regenerative --pdf",
    )
    latex.model().measures().overrides().case("both cases").method().output()
    latex.flag("--pdf", "compile it too (default file: NAME.pdf)").flag(
        "--fragment", "leave off the preamble"
    )

    python = Command(
        commands,
        "python",
        "formulas.python",
        "write a standalone Python module",
        "warranty_1 -o warranty_1.py",
    )
    python.model().measures().overrides().case("both cases").method().output()
    python.option(
        "--lean",
        action="store_true",
        help="the closed forms alone, which raise an error where they do not hold",
    )

    build = Command(
        commands,
        "build",
        "formulas.build",
        "write NAME.tex and NAME.py for each model, and the solver that they share",
        "",
        "pump.toml valve.toml -o results",
    )
    build.model(
        "*", about="model files or bundled names (default: all bundled models)"
    ).measures().overrides().method()
    build.flag("--audits", "also NAME.audit.tex, where NAME.claims.toml lies beside a model")
    build.option(
        "-o", "--output", default="output", metavar="DIR", help="the folder (default: output)"
    )

    check = Command(
        commands,
        "check",
        "checking.check",
        "check published formulas and tables, and find the slip",
        "warranty_1",
        "paper.claims.toml --format json",
        "two_unit_standby -m mtsf --laws default --formula '(2 lambda + mu)/lambda^2'",
    )
    check.model(
        name="CLAIMS", about="a claims file or a bundled name; with --formula, a model"
    ).measures("with --formula, what it claims to be", several=False).overrides()
    check.option("--formula", metavar="TEXT", help="one formula to check, with no claims file")
    check.option(
        "--where",
        action="append",
        default=[],
        metavar="DEFINITION",
        help="a definition that the formula uses",
    )
    check.case("general", default="general")
    check.option(
        "--only",
        action="append",
        default=[],
        metavar="LABEL",
        help="only the claims whose labels begin so",
    )
    check.option(
        "--budget",
        type=float,
        default=20,
        metavar="SECONDS",
        help="for each claim (default: 20; 0: verdicts only, however long they take)",
    )
    check.option(
        "--all-cells", action="store_true", help="show every cell of a failing table, not the worst"
    )
    check.format("text", "json", "latex", default="text").output()


def _add_numbers(commands: Commands) -> None:
    numbers = Command(
        commands,
        "eval",
        "numbers.evaluate",
        "print numbers",
        "deterioration --set alpha51=0.2",
        "warranty_1 warranty_2 -m total_profit --sweep t=10:17:1",
        "k_out_of_n --law 'G=deterministic(5)' --digits 30",
    )
    numbers.model("+").measures().overrides().at().sweep(
        "a range, or NAME=A,B,C, of a parameter or t; may be repeated"
    )
    numbers.option("--digits", type=int, metavar="N", help="evaluate with mpmath to N digits")
    numbers.flag(
        "--errors", "give the estimated error of each value over time, or of overlapping clocks"
    ).format(*_TABLES, default="table").output()

    plot = Command(
        commands,
        "plot",
        "pictures.plot",
        "plot a measure against time or a parameter",
        "warranty_1 -m reliability --sweep t=0:200 --sweep lambda=0.01,0.02 -o r.pdf",
        "two_unit_standby -m unavailability --sweep lambda=1e-4:0.1 --log --log-x "
        "--law 'G=exponential(0.25)' --law 'G=deterministic(4)'",
    )
    plot.model("+").measures("a measure; may be repeated (default: the first)").overrides().at()
    plot.sweep(
        "the first is the x axis and needs no step (default: time); each further one gives curves"
    )
    plot.flag("--log", "a log scale for the measure").flag("--log-x", "a log scale for the x axis")
    plot.format("png", "svg", "pdf").output("the file (default: NAME_MEASURE.png)")

    sensitivity = Command(
        commands,
        "sensitivity",
        "numbers.sensitivity",
        "rank the parameters by their effect on a measure",
        "deterioration -m profit",
        "two_unit_standby -m mtsf --by lambda --formula",
    )
    sensitivity.model().measures(
        "the measure (default: the first)", several=False
    ).overrides().at().format(*_TABLES, default="table").output()
    sensitivity.option(
        "--by",
        action="append",
        default=[],
        metavar="NAME",
        help="a parameter; may be repeated (default: all)",
        completer=complete_names("parameters"),
    )
    sensitivity.flag("--formula", "print the exact derivatives in place of the table")
    sensitivity.option(
        "--laws",
        choices=("general", "default"),
        default="default",
        help="the laws of the formula (default: default)",
    )

    optimize = Command(
        commands,
        "optimize",
        "numbers.optimize",
        "find the best values of parameters",
        "age_replacement -m cost_rate --min --over age=10:200",
    )
    optimize.model().measures("the measure", several=False).overrides().at().format(
        *_TABLES, default="table"
    ).output()
    optimize.option(
        "--over",
        required=True,
        action="append",
        metavar="NAME=LOW:HIGH",
        help="a parameter and its range, or LOW:HIGH:STEP or A,B,C to try only those; repeatable",
        completer=complete_names("parameters", "="),
    )
    optimize.option(
        "--subject-to",
        action="append",
        default=[],
        metavar="INEQUALITY",
        help="a constraint, such as 'availability >= 0.99'; repeatable",
    )
    goal = optimize.parser.add_mutually_exclusive_group(required=True)
    goal.add_argument("--min", action="store_true", help="minimise the measure")
    goal.add_argument("--max", action="store_true", help="maximise the measure")

    simulate = Command(
        commands,
        "simulate",
        "numbers.simulate",
        "estimate the measures by discrete-event simulation",
        "two_unit_standby --law 'G=lognormal(1, 0.5)' --seed 7",
        "age_replacement --at 200 --runs 20000",
    )
    simulate.model().measures().overrides().at().format(*_TABLES, default="table").output()
    simulate.option(
        "--runs", type=int, default=2000, metavar="N", help="independent runs (default: 2000)"
    )
    simulate.option(
        "--seed", type=int, default=0, metavar="N", help="of the random numbers (default: 0)"
    )
    simulate.option(
        "--horizon",
        type=float,
        metavar="T",
        help="the length of a run for the long run, whose second half is measured",
    )
    simulate.option(
        "--confidence",
        type=float,
        default=0.95,
        metavar="P",
        help="of the intervals (default: 0.95)",
    )


def _add_rankings(commands: Commands) -> None:
    cut_sets = Command(
        commands,
        "cutsets",
        "numbers.cut_sets",
        "list the minimal cut sets of a system of components, the likeliest first",
        "bridge",
        "tree.xml --at 8760 --max-order 3",
    )
    cut_sets.model().overrides().at().format(*_TABLES, default="table").output()
    cut_sets.option(
        "--max-order", type=int, metavar="N", help="the most components in a set (default: any)"
    )

    importance = Command(
        commands,
        "importance",
        "numbers.importance",
        "rank the components of a system by five measures of importance",
        "pumping_station",
    )
    importance.model().overrides().at().format(*_TABLES, default="table").output()


def _add_others(commands: Commands) -> None:
    draw = Command(
        commands,
        "draw",
        "pictures.draw",
        "draw the state diagram, block diagram or fault tree",
        "standby_inspection -o states.png",
        "warranty_2 --format tikz",
    )
    draw.model().overrides().format("svg", "png", "pdf", "dot", "tikz").output(
        "the file (default: standard output, or NAME.png and NAME.pdf)"
    )

    report = Command(
        commands,
        "report",
        "pictures.report",
        "write the derivation, curves and audit as one HTML or Word file",
        "warranty_1 -o warranty.html",
        "warranty_1 -o warranty.docx",
    )
    report.model().measures().overrides().method().output(
        "the file, in Word if it ends in .docx (default: standard output, or NAME.html on a terminal)"
    )
    report.option(
        "--claims",
        metavar="FILE",
        help="claims to audit (default: NAME.claims.toml beside the model, if there is one)",
    )

    verify = Command(
        commands,
        "verify",
        "verifying.verify",
        "have SymPy solve the equations again, and compare its limits with the formulas",
        "warranty_1",
        "machine_repair --set M=6 -o check.py",
    )
    verify.model().measures().overrides().output()

    export = Command(
        commands,
        "export",
        "formulas.export",
        "write an all-exponential model for a model checker",
        "deterioration --format prism -o model.prism",
    )
    export.model().overrides().format("prism", default="prism").flag(
        "--symbolic", "leave the constants without values"
    ).output()

    convert = Command(
        commands,
        "convert",
        "converting.convert",
        "write a matrix, a PRISM file or a small system of components as a diagram",
        "generator.csv -o generator.toml",
        "queue.prism --set N=4 -o queue.toml",
    )
    convert.model(
        name="FILE", about="a matrix, a PRISM file or a model of components"
    ).overrides().output()

    new = Command(
        commands,
        "new",
        "getting_started.new",
        "write a commented model to start from",
        "--form diagram pump.toml",
    )
    new.option(
        "file",
        nargs="?",
        metavar="FILE",
        help="a file that does not exist yet (default: standard output)",
    )
    new.option(
        "--form",
        choices=("differential", "renewal", "diagram", "components", "discrete"),
        default="diagram",
        help="default: diagram",
    ).output("the same as FILE")

    Command(commands, "list", "getting_started.list_models", "name the bundled models", "")
    completion = Command(
        commands,
        "completion",
        "getting_started.completion",
        "print the shell's completion script",
        "bash >> ~/.bashrc",
    )
    completion.option(
        "shell", choices=("bash", "zsh", "fish", "powershell"), nargs="?", default="bash"
    )
