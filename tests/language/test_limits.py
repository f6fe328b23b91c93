"""Past a limit the refusal is clean, under a cap on memory and processor time; nothing else ever
comes out.
"""

import random
import re
import warnings
from pathlib import Path

import pytest

import derive
from derive import resources
from derive.language.claims.claims_file import load_claims
from tests.support.running import run_process, unit

resource = pytest.importorskip("resource", reason="the caps need a POSIX system")


def capped():
    resource.setrlimit(resource.RLIMIT_AS, (2 << 30, 2 << 30))
    resource.setrlimit(resource.RLIMIT_CPU, (30, 30))


def measure(text):
    return unit(f'm = "{text}"')


DOUBLING = "\n".join(
    ['m0 = "mu + lambda"', *(f'm{i + 1} = "(m{i} + 1) (m{i} + 2)"' for i in range(60))]
)
HOSTILE = {
    "tower": (measure("9^9^9^9"), "exponent"),
    "powers of powers": (measure("((mu^999)^999)^999"), "exponent"),
    "brackets": (measure("(" * 5000 + "1" + ")" * 5000), "nested"),
    "long tower": (measure("mu^" * 5000 + "1"), "nested"),
    "signs": (measure("2 * " + "-" * 5000 + "1"), "nested"),
    "exponent": (unit(extra="big = 1e999999999"), "exponent"),
    "digits": (measure("9" * 5000), "digits"),
    "integer": (unit(extra="big = " + "9" * 5000), "too long"),
    "product": (measure(" * ".join(["9" * 900] * 50)), "digits"),
    "arrays": ("a = " + "[" * 5000 + "]" * 5000, "nested"),
    "doubling": (unit(DOUBLING), "symbols"),
    "statement": (measure("1 + " * 30_000 + "1"), "characters"),
    "file": ("#" * 10_000_001, "bytes"),
    "states": (
        unit().replace(
            "Up -> Down", "".join(f"A{i} -> B{i} : 1\n" for i in range(25_001)) + "Up -> Down"
        ),
        "states",
    ),
    "expansion": (
        unit()
        .replace(": G", ": G with (1 + mu + lambda + a + b)^999")
        .replace("[laws]", "a = 1\nb = 1\n[laws]"),
        "terms",
    ),
}


@pytest.mark.parametrize("name", HOSTILE)
def test_a_hostile_model(tmp_path, name):
    text, said = HOSTILE[name]
    (tmp_path / "m.toml").write_text(text)
    done = run_process("eval", tmp_path / "m.toml", preexec_fn=capped)
    assert (done.returncode, said in done.stderr, len(done.stderr) < 1000) == (2, True, True), (
        done.stderr[-500:]
    )


@pytest.mark.parametrize(
    "arguments",
    [
        ["eval", "warranty_1", "--sweep", "t=0:1e12:1"],
        ["eval", "warranty_1", "--sweep", "mu=1:1000:1", "--sweep", "mu1=1:1000:1"],
        ["eval", "warranty_1", "--digits", "1000000"],
        ["eval", "warranty_1", "--set", "mu=9^9^9^9"],
        ["check", "warranty_1", "-m", "mtsf", "--formula", "\\frac{" * 3000],
    ],
)
def test_a_hostile_command(arguments):
    done = run_process(*arguments, preexec_fn=capped)
    assert (done.returncode, "Traceback" in done.stderr) == (2, False)


def mangled(text, rng):
    pieces = re.findall(r"\w+|\s+|.", text)
    pool = [
        *pieces,
        *"()[]{}^*/+-=@'~,.:#\\\"\n",
        "->",
        "0",
        "1e9",
        "t",
        "s",
        "x",
        "λ",
        "₁",
        "²",
        "∫",
        "\0",
        "exp",
        "int",
        "inf",
        "true",
    ]
    for _ in range(rng.randint(1, 3)):
        at = rng.randrange(len(pieces))
        pieces[at : at + rng.choice((0, 1, 1, 2))] = [
            rng.choice(pool) for _ in range(rng.choice((0, 1, 1, 2)))
        ]
    return "".join(pieces)


def bare(path):
    return re.sub(
        r'(?m)^#.*\n|, about = "[^"]*"|^(title|source|notes?) = ("""[^"]*"""|".*")\n',
        "",
        path.read_text(),
    )


@pytest.mark.parametrize("form", ["diagram", "differential", "renewal"])
def test_fuzzed_models_raise_only_our_errors(form):
    rng, text, refused = (
        random.Random(form),
        bare(resources.TEMPLATES / "starters" / f"{form}.toml"),
        0,
    )
    for _ in range(ROUNDS):
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                model = derive.loads(mangled(text, rng))
                model.evaluate()
                model.evaluate(at=1)
                model.python()
        except derive.DeriveError as error:
            refused += bool(str(error))
    assert ROUNDS / 2 < refused < ROUNDS


CLAIMS = r'''model = "warranty_1"
notation = """
T(s) = s + alpha + lambda (1 - S~(s))
z1, z2 = roots(s^2 + mu s + alpha)
"""
[[formula]]
label = "a"
of = "laplace(probability(p0))"
printed = '\frac{z_1 z_2}{\alpha T(s)}'
[[formula]]
label = "b"
of = "reliability - warranty_2.reliability"
where = "d = 0"
laws = { S = "erlang(2, mu)" }
printed = "d exp(-mu t)"
[[table]]
label = "c"
of = "reliability"
set = { lambda = 0.02 }
rows = """
t, value
10, 0.814457
"""
'''
ROUNDS = 600


def test_fuzzed_claims_raise_only_our_errors(tmp_path):
    rng, path, refused = random.Random(1), Path(tmp_path / "c.toml"), 0
    path.write_text(CLAIMS)
    assert derive.check(path).passed
    for i in range(ROUNDS):
        path.write_text(mangled(CLAIMS, rng), encoding="utf-8")
        try:
            load_claims(path) if i % 3 else derive.check(path, budget=1).format("latex")
        except derive.DeriveError as error:
            refused += bool(str(error))
    assert ROUNDS / 2 < refused < ROUNDS
