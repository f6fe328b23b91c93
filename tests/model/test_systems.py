import pytest

from derive.errors import NotApplicableError
from derive.model.expression import ONE, ZERO, Frequency, Probability, Sym, Unknown
from derive.model.systems import IMPULSE, Diagram, Equation, Kernel, Renewal, Transition

DIAGRAM = Diagram(("Up", "Down"), {"Up": ONE}, (Transition("Up", "Down", Sym("a")),))
RENEWAL = Renewal(
    kernel={"q00": Kernel("q00", "0", "0", (), IMPULSE)},
    functions={"M0": IMPULSE, "W0": IMPULSE},
    written={"M0": ONE},
    equations={"A0": Equation("A0", "0", ((ONE, "q00", "A0"),), (), None, (), None, ZERO)},
)


def test_a_system_has_none_of_the_names_of_the_other_kind():
    assert (DIAGRAM.size, DIAGRAM.unknowns, DIAGRAM.kernel) == (2, (), {})
    assert (RENEWAL.size, RENEWAL.unknowns, RENEWAL.states) == (1, ("A0",), ())


def test_functions_without_a_definition_are_undefined():
    assert RENEWAL.undefined == {"q00", "W0"}
    assert not DIAGRAM.undefined


@pytest.mark.parametrize("conversion", [DIAGRAM.as_renewal, RENEWAL.as_diagram])
def test_a_system_refuses_to_be_the_other_kind(conversion):
    with pytest.raises(NotApplicableError):
        conversion()


def test_a_term_counts_states_or_transitions_only_in_a_diagram():
    assert (Probability(("Up",)).states, Probability(("Up",)).transitions) == (("Up",), ())
    assert (Frequency((0,)).states, Frequency((0,)).transitions) == ((), (0,))
    with pytest.raises(TypeError, match="not a term of a diagram"):
        _ = Unknown(("A0",)).states
