"""Queues with infinitely many levels, as the text of model files."""

ARRIVALS = "I -> B[1] : lambda\nB[n] -> B[n+1] : lambda, n >= 1\n"
SERVICE = "B[1] -> I : G\nB[n] -> B[n-1] : G, n >= 2\n"

# Each is its start, its transitions, and the phases that have a level.
QUEUES = {
    "plain": ("I", ARRIVALS + SERVICE, "B"),
    "vacations": (
        "A[0]",
        """A[n] -> A[n+1] : lambda, n >= 0
        A[0] -> A[0] : V
        A[n] -> B[n] : V, n >= 1
        B[n] -> B[n+1] : lambda, n >= 1
        B[1] -> A[0] : G
        B[n] -> B[n-1] : G, n >= 2""",
        "AB",
    ),
    "setup": (
        "I",
        """I -> A[1] : lambda
        A[n] -> A[n+1] : lambda, n >= 1
        A[n] -> B[n] : V, n >= 1
        B[n] -> B[n+1] : lambda, n >= 1
        """
        + SERVICE,
        "AB",
    ),
    "second_service": (
        "I",
        ARRIVALS
        + """A[n] -> A[n+1] : lambda, n >= 1
        B[n] -> A[n] : G with p, n >= 1
        B[1] -> I : G with 1 - p
        B[n] -> B[n-1] : G with 1 - p, n >= 2
        A[1] -> I : V
        A[n] -> B[n-1] : V, n >= 2""",
        "AB",
    ),
    "breakdowns": (
        "I",
        ARRIVALS
        + SERVICE
        + """B[n] -> A[n] : alpha, n >= 1
        A[n] -> A[n+1] : lambda, n >= 1
        A[n] -> B[n] : V, n >= 1""",
        "AB",
    ),
    "batch_arrivals": (
        "I",
        """I -> B[1] : p lambda
        I -> B[2] : (1 - p) lambda
        B[n] -> B[n+1] : p lambda, n >= 1
        B[n] -> B[n+2] : (1 - p) lambda, n >= 1
        """
        + SERVICE,
        "B",
    ),
    "servers": (
        "B[0]",
        "B[n] -> B[n+1] : lambda, n >= 0\nB[n] -> B[n-1] : min(n, c) mu, n >= 1",
        "B",
    ),
    "batch_service": (
        "B[0]",
        "B[n] -> B[n+1] : lambda, n >= 0\nB[1] -> B[0] : mu\nB[n] -> B[n-2] : mu, n >= 2",
        "B",
    ),
    "working_vacations": (
        "A[0]",
        """A[n] -> A[n+1] : lambda, n >= 0
        A[n] -> A[n-1] : alpha, n >= 1
        A[n] -> B[n] : p, n >= 1
        B[n] -> B[n+1] : lambda, n >= 1
        B[1] -> A[0] : mu
        B[n] -> B[n-1] : mu, n >= 2""",
        "AB",
    ),
    "many_servers": ("B[0]", "B[n] -> B[n+1] : lambda, n >= 0\nB[n] -> B[n-1] : n mu, n >= 1", "B"),
}
VALUES = {"lambda": 0.2, "mu": 1.5, "alpha": 0.3, "p": 0.4, "c": 2}
LAWS = {"G": "erlang(2, 3)", "V": "erlang(3, 4)"}


def queue_text(name):
    start, transitions, phases = QUEUES[name]
    words = transitions.replace("(", " ").replace(")", " ").replace(",", " ").split()
    level = " + ".join(f"{phase}[n]" for phase in phases)
    return "\n".join(
        [
            "[parameters]",
            *(f"{key} = {value}" for key, value in VALUES.items() if key in words),
            "[laws]",
            *(f'{key} = "{law}"' for key, law in LAWS.items() if key in words),
            "[diagram]",
            f'start = "{start}"',
            f'transitions = """\n{transitions}\n"""',
            "[measures]",
            f'empty = "probability({start})"',
            'busy = "probability(B[n], n >= 1)"',
            f'length = "sum(n ({level}), n, 1, inf)"',
        ]
    )
