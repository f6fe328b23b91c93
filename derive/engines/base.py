"""What every engine offers. Studies, claims and commands are written once, on these two classes."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence, Set
from enum import Enum
from fractions import Fraction
from typing import TYPE_CHECKING, Any, ClassVar

from derive.errors import NotApplicableError, Refusal
from derive.language.models.questions import default_questions, read_question
from derive.model.expression import Expr
from derive.model.records import Measure, ModelRecord

if TYPE_CHECKING:
    from derive.numeric.setting import Setting


class Service(Enum):
    """What may be asked of a model beyond numbers, which every engine gives."""

    DIGITS = "many digits, and estimates of error"
    FORMULAS = "long-run formulas, derivations and modules"
    TRANSFORMS = "Laplace transforms and formulas in t"
    SIMULATION = "simulation"
    DIAGRAM = "the list and the diagram of states"
    EXPORT = "export to PRISM"


class Engine(ABC):
    """One kind of model. `engines.kinds.engine_for` chooses it.

    It refuses for the whole model by a value. A single measure, or a setting, may still be refused
    by an error when it is solved.
    """

    kind: ClassVar[str]
    # Whether formulas come from generating functions, and the model's diagram is only a truncation.
    has_infinite_levels: ClassVar[bool] = False

    def __init__(self, model: ModelRecord):
        self.model = model

    @abstractmethod
    def refusal(self, service: Service) -> Refusal | None:
        """Why the service is not for this model, or None if it is."""

    @abstractmethod
    def evaluation(self, measures: Iterable[Measure]) -> Evaluation:
        """The numbers of measures that `measure` has read, at any setting of the model."""

    def require(self, service: Service) -> None:
        if refusal := self.refusal(service):
            raise refusal.error()

    def as_diagram(self, keeps_laws: bool = True) -> ModelRecord:
        """The model with its states listed, if it does not list them itself.

        Its exponential laws may have become rates, and must have unless it `keeps_laws`.
        """
        return self.model

    def measure(self, text: str) -> Measure:
        """The measure of this name, or the expression, as `evaluation` takes it."""
        return read_question(self.model, text)

    def evaluation_of(self, texts: Sequence[str], setting: Setting, is_timed: bool) -> Evaluation:
        """Of the measures that are named, or by default of all that have a value."""
        read = map(self.measure, texts or default_questions(self.model))
        evaluation = self.evaluation({measure.name: measure for measure in read}.values())
        return evaluation if texts or is_timed else evaluation.bounded(setting)

    def evaluation_of_part(
        self, part: Expr, text: str | None, varied: Set[str]
    ) -> Evaluation | None:
        """Of an expression in a claim, for settings that change the `varied` parameters.

        It may have a `text` from which it can be read again. None if its operands must be taken apart.
        """
        return self.evaluation([Measure("the measure", part, "")])


class Evaluation(ABC):
    """Some measures of a model, prepared once and then evaluated at any number of settings.

    The methods that are not abstract offer something exact or quick, and by default decline.
    """

    # The relative error of a value, apart from what `at` reports.
    accuracy: ClassVar[float] = 1e-13
    # The least relative change of a parameter that a value is sure to follow.
    resolution: ClassVar[float] = 2.0**-52

    def __init__(self, model: ModelRecord, measures: Iterable[Measure]):
        self.model, self.measures = model, list(measures)

    @abstractmethod
    def long_run(self, setting: Setting) -> dict[str, float]:
        """The steady-state value of each measure."""

    @abstractmethod
    def at(
        self, setting: Setting, times: Sequence[float], errors: bool = False
    ) -> list[dict[str, float]]:
        """One row a time; with `errors`, each measure has its estimated error as NAME_error."""

    @abstractmethod
    def grows(self, measure: Measure) -> bool:
        """Whether a measure is known to grow without bound, whatever the setting."""

    @abstractmethod
    def bounded(self, setting: Setting) -> Evaluation:
        """Without the measures that grow without bound, or whose limit cannot be found."""

    @abstractmethod
    def system_parameters(self, setting: Setting) -> set[str]:
        """Those in the rates, the start and the laws."""

    @abstractmethod
    def measure_parameters(self, setting: Setting) -> set[str]:
        """Those in the measures themselves, such as costs."""

    @abstractmethod
    def mean_times(self, setting: Setting) -> list[float]:
        """The time scales of the system: the means of its laws, and the inverses of its rates."""

    def row(self, setting: Setting, t: float | None) -> dict[str, float]:
        """The measures at one time, or without one in the long run."""
        return self.long_run(setting) if t is None else self.at(setting, [t])[0]

    def sized(self, setting: Setting, needs_digits: bool = False) -> tuple[Evaluation, Setting]:
        """The evaluation and the setting of the model as it is at the setting's sizes."""
        return self, setting

    def digits_refusal(self) -> Refusal | None:
        """Why neither `precise` nor the errors of `at` may be shown, if that is so."""
        return None

    def precise(self, setting: Setting, measure: Measure, digits: int, t: Fraction | None) -> Any:
        """A finite measure as an mpmath number, at a setting that its floats have vetted."""
        raise NotApplicableError("this model has no more digits")

    def long_run_errors(self, setting: Setting) -> dict[str, float]:
        """By measure, as NAME_error, where the system is approximated more coarsely than `accuracy`."""
        return {}

    def is_unaffected(self, setting: Setting, name: str) -> bool:
        """Whether a parameter is known to have no effect, although the model uses it."""
        return False

    def exact_slope(self, setting: Setting, name: str, value: float) -> float | None:
        """The derivative by a parameter of the one measure, whose long-run `value` is given."""
        return None

    def less(self, whole: Expr) -> tuple[Evaluation, bool] | None:
        """Of the one measure less 1 or t, and whether that is solved without the subtraction."""
        return None
