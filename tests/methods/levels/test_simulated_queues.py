"""Closed forms at laws that have no phases, against a simulation of each queue's description."""

import math
import random
import statistics

import pytest

import derive
from tests.methods.levels.server_queues import ALPHA, LAMBDA, QUEUES, THETA, P, model_text

pytestmark = pytest.mark.filterwarnings("error::derive.errors.TruncationWarning")

LAWS = {
    "B": "weibull(0.8, 0.7)",
    "C": "det(0.5)",
    "G": "uniform(0, 1)",
    "D": "det(0.3)",
    "V": "det(1)",
}


class Server:
    """Batches are geometric, with the mean 1 / 0.6. `area` is the integral of the number present."""

    def __init__(self, seed):
        self.rng, self.present, self.time, self.area = random.Random(seed), 0, 0.0, 0.0

    def interrupted(self, span):
        """Lets the time pass, up to the first arrival. Gives what is left of it."""
        wait = min(self.rng.expovariate(LAMBDA), span)
        self.time, self.area = self.time + wait, self.area + wait * self.present
        if wait < span:
            self.present += 1 + int(math.log(1 - self.rng.random()) / math.log(0.4))
        return span - wait

    def spend(self, span):
        while span:
            span = self.interrupted(span)

    def wait_for(self, count):
        while self.present < count:
            self.interrupted(math.inf)

    def service(self):
        return self.rng.weibullvariate(0.7, 0.8)

    def work(self, repeats=0.0, delay=0.0):
        """One service, with breakdowns after which it begins again with the chance `repeats`."""
        left = self.service()
        while (life := self.rng.expovariate(ALPHA)) < left:
            self.spend(life + delay + self.rng.random())
            left = self.service() if self.rng.random() < repeats else left - life
        self.spend(left)

    def serve_one(self, name):
        if not self.present:
            while name == "breakdowns and vacations" and not self.present:
                self.spend(1)
            self.wait_for(3 if name == "N-policy" else 1)
            self.spend(1 if name == "set-up" else 0)
        elif "retrials" in name:
            self.interrupted(1 if name == "general retrials" else self.rng.expovariate(THETA))
        if name in BREAKING:
            self.work(*BREAKING[name])
        else:
            self.spend(self.service())
        is_chosen = self.rng.random() < P
        self.spend(0.5 if is_chosen and name == "optional service" else 0)
        self.present -= not (is_chosen and name == "feedback")
        self.spend(1 if is_chosen and name == "Bernoulli vacations" else 0)


BREAKING = {
    "resumed": (0, 0),
    "repeated": (1, 0),
    "resumed or repeated": (P, 0),
    "delayed repair": (0, 0.3),
    "breakdowns and vacations": (0, 0),
}


def assert_within_sampling_error(value, estimates):
    error = statistics.stdev(estimates) / math.sqrt(len(estimates))
    assert abs(value - statistics.mean(estimates)) < 4 * error < 0.1 * value


@pytest.mark.parametrize("name", QUEUES)
def test_the_mean_number_with_batches(name):
    text, lengths = model_text(QUEUES[name], True), []
    model = derive.loads(text).replace(**{n: law for n, law in LAWS.items() if f'{n} = "' in text})
    for seed in range(20):
        server = Server(seed)
        for _ in range(5000):
            server.serve_one(name)
        lengths.append(server.area / server.time)
    assert "rho" in str(model.formula("L", laws="general"))
    assert_within_sampling_error(model.evaluate("L")["L"], lengths)


def test_two_servers_with_arrivals_at_fixed_times():
    arrows = "P[n] -> P[n+1] : A, n >= 0\nP[n] -> P[n-1] : min(n, 2), n >= 1"
    model = derive.loads(
        f'[laws]\nA = "det(0.7)"\n[diagram]\nstart = "P[0]"\ntransitions = """{arrows}"""'
    )
    lengths = []
    for seed in range(20):
        rng, free, present = random.Random(seed), [0.0, 0.0], 0.0
        for arrival in (0.7 * n for n in range(5000)):
            leaving = max(min(free), arrival) + rng.expovariate(1)
            free, present = [max(free), leaving], present + leaving - arrival
        lengths.append(present / 3500)
    (length,) = model.evaluate("sum(n P[n], n, 0, inf)").values()
    assert_within_sampling_error(length, lengths)
