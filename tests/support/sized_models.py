"""Ranged models with sizes, and their values by hand formulas."""

from fractions import Fraction

WORKSHOP = """
[parameters]
M = 4
S = 1
R = 1
lambda = 0.1
mu = 0.5

[diagram]
start = "F[0]"
transitions = '''
F[n] -> F[n+1] : min(M, M + S - n) lambda, 0 <= n < M + S
F[n] -> F[n-1] : min(n, R) mu, 1 <= n <= M + S
'''

[measures]
availability = "probability(F[n], 0 <= n <= S)"
failed = "sum(n probability(F[n]), n, 0, M + S)"
cost = "3 S + 5 R + 4 mu"
"""

BUFFER = """
[parameters]
N = 4
lambda = 0.8

[laws]
G = "deterministic(1)"

[diagram]
start = "B[0]"
transitions = '''
B[n] -> B[n+1] : lambda, 0 <= n < N
B[n] -> B[n-1] : G, 1 <= n <= N
'''

[measures]
full = "probability(B[N])"
length = "sum(n probability(B[n]), n, 0, N)"
wait = "length / (lambda (1 - full)) - mean(G)"
"""


def workshop_probabilities(machines, spares, crews, mu=Fraction(1, 2)):
    """The product form of a birth-and-death chain, in exact arithmetic."""
    weights = [Fraction(1)]
    for n in range(machines + spares):
        failures = Fraction(min(machines, machines + spares - n), 10)
        weights.append(weights[-1] * failures / (min(n + 1, crews) * mu))
    total = sum(weights)
    return [weight / total for weight in weights]


def workshop_availability(machines, spares, crews, mu=Fraction(1, 2)):
    return float(sum(workshop_probabilities(machines, spares, crews, mu)[: spares + 1]))
