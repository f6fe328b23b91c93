"""Exported chains, read back and solved by plain linear algebra."""

import re

import numpy as np
import pytest

import derive


def solved(program):
    """The long-run value of each label and reward, and the mean time to the label mtsf."""
    constants = {}
    for name, value in re.findall(r"const double (\w+) = (.*);", program):
        constants["v_" + name] = eval(value)

    def value(text):
        return eval(re.sub(r"\b([A-Za-z]\w*)", r"v_\1", text), dict(constants))

    n = int(re.search(r"\[0\.\.(\d+)\]", program)[1]) + 1
    generator = np.zeros((n, n))
    for source, moves in re.findall(r"\[\] state_=(\d+) -> (.*);", program):
        for rate, target in re.findall(r"(?:^| \+ )(.+?) : \(state_'=(\d+)\)", moves):
            generator[int(source), int(target)] += value(rate)
    generator -= np.diag(generator.sum(axis=1))
    limit = np.linalg.lstsq(np.vstack([generator.T, np.ones(n)]), np.eye(n + 1)[n])[0]
    labels = {
        name: list(map(int, re.findall(r"\d+", states)))
        for name, states in re.findall(r'label "(\w+)" = (.*);', program)
    }
    found = {name: limit[states].sum() for name, states in labels.items()}
    for name, body in re.findall(r'rewards "(\w+)"(.*?)endrewards', program, re.S):
        found[name] = sum(
            limit[int(state)] * value(rate)
            for state, rate in re.findall(r"state_=(\d+) : (.*);", body)
        )
    alive = [i for i in range(n) if i not in labels["mtsf"]]
    times = np.linalg.solve(-generator[np.ix_(alive, alive)], np.ones(len(alive)))
    return found | {"mtsf": times[alive.index(int(re.search(r"init (\d+)", program)[1]))]}


@pytest.mark.parametrize(
    "name",
    [
        "deterioration",
        "warranty_2",
        "repairman_1",
        "standby_inspection",
        "standby_inspection_diagram",
    ],
)
def test_the_chain_has_the_models_values(name):
    model = derive.load(name)
    model = model.replace(alpha2=0.08, p1=0.55) if "p1" in model.parameters else model
    expected = {
        measure: value for measure, value in model.evaluate().items() if measure != "reliability"
    }
    found = solved(model.prism())
    assert {measure: found[measure] for measure in expected} == pytest.approx(expected, rel=1e-9)


def test_open_constants_and_reserved_words(run):
    assert (
        "const double R_;" in run("export", "deterioration", "--format", "prism", "--symbolic").out
    )


def test_a_general_law_is_refused(run):
    status, _, err = run("export", "k_out_of_n", "--format", "prism")
    assert (status, "needs exponential laws" in err) == (2, True)
