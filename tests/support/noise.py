"""Tables of random noise around the true values, which nothing but chance can explain."""

from __future__ import annotations

import math
import random
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np

import derive

MODEL = '''
[parameters]
wear = 0.3
failure = 0.4
service = 0.6
repair = 0.5
R = 1000
C1 = 50
C2 = 200
[diagram]
start = "Good"
transitions = """
Good -> Worn : wear
Worn -> Good : service
Worn -> Down : failure
Down -> Good : repair
"""
[measures]
availability = "probability(Good, Worn)"
servicing = "probability(Worn)"
repairing = "probability(Down)"
profit = "R availability - C1 servicing - C2 repairing"
mtsf = "mean_time_to(Down)"
'''
RATES = {"wear": 0.3, "failure": 0.4, "service": 0.6, "repair": 0.5}
MEASURES = ("availability", "servicing", "repairing", "profit", "mtsf")


def true_values(wear, failure, service, repair):
    """The measures of MODEL, solved by hand."""
    weights = np.array([(service + failure) / wear, 1, failure / repair])
    good, worn, down = weights / weights.sum()
    return {
        "availability": good + worn,
        "servicing": worn,
        "repairing": down,
        "profit": 1000 * (good + worn) - 50 * worn - 200 * down,
        "mtsf": (wear + service + failure) / (wear * failure),
    }


def table(label, of, name, rows):
    lines = "\n".join(f"{x}, {text}" for x, text in rows)
    return f'[[table]]\nlabel = "{label}"\nof = "{of}"\nrows = """\n{name}, value\n{lines}\n"""\n'


def check(folder, tables, **options):
    (folder / "m.toml").write_text(MODEL)
    (folder / "c.toml").write_text('model = "m.toml"\n' + "".join(tables))
    return derive.check(folder / "c.toml", budget=None, **options)


def noisy_paper(seed):
    """A table of each measure, over the same 3 to 11 values of one rate, to 4, 5 or 6 digits.

    The noise is normal, with a deviation of 0.3% to 5% of each value, and of 20 units of the last
    digit at least.
    """
    chance = random.Random(seed)
    name = chance.choice(list(RATES))
    inputs = [round(0.1 * (i + 2), 1) for i in range(chance.randint(3, 11))]
    tables = []
    for of in MEASURES:
        digits, share = chance.randint(4, 6), 0.003 * (0.05 / 0.003) ** chance.random()
        rows = []
        for x in inputs:
            value = true_values(**RATES | {name: x})[of]
            decimals = digits - 1 - math.floor(math.log10(value))
            noisy = chance.gauss(value, max(share * value, 20 / 10**decimals))
            rows.append((x, f"{noisy:.{decimals}f}"))
        tables.append(table(of, of, name, rows))
    return tables


def trial(seeds):
    """How many tables failed, and how many got each kind of explanation."""
    tally = Counter()
    with tempfile.TemporaryDirectory() as folder:
        for seed in seeds:
            for verdict in check(Path(folder), noisy_paper(seed)):
                if verdict.verdict != "fails":
                    continue
                kinds = {explanation["kind"] for explanation in verdict.explanations}
                tally.update(["tables that fail", *kinds])
                tally["unexplained"] += kinds <= {"irregular"}
                if len(verdict.cells) >= 7:
                    tally["long"] += 1
                    tally["long irregular"] += "irregular" in kinds
    return tally
