"""What the answers about a threshold share."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ax_mice.acquisition.goal import thresholds_of
from ax_mice.acquisition.inputs import InputDistribution
from ax_mice.answers.fitted import Fitted
from ax_mice.emulator import Emulator
from ax_mice.errors import InputError, check_name
from ax_mice.space.distributions import inputs_of
from ax_mice.space.outputs import check_numbers

Levels = float | Sequence[float] | None


@dataclass(frozen=True, eq=False)
class Question:
    """One output of a study, and the criterion's options that fill in what was not said."""

    fitted: Fitted
    output: str
    model: Emulator
    options: dict[str, Any]

    @classmethod
    def of(cls, fitted: Fitted, output: str | None) -> "Question":
        options, candidates = dict(fitted.goal), fitted.numbers or fitted.outputs
        if output is None and not options and len(candidates) > 1:
            raise InputError(f"Say which output is meant, as in output={candidates[0]!r}.")
        output = options.get("output", candidates[0]) if output is None else output
        check_name("output", output, fitted.outputs)
        check_numbers([output], fitted.fields, "A threshold")
        if output != options.get("output"):  # the thresholds were another output's
            options = {"distributions": options.get("distributions")}
        return cls(fitted, output, fitted.chosen(output)[1], options)

    def thresholds(self, level: Levels, levels: Levels) -> list[float]:
        if level is None and levels is None:
            level, levels = self.options.get("level"), self.options.get("levels")
        return thresholds_of(level, levels)

    def distributions(self, given: Any) -> Any:
        return self.options.get("distributions") if given is None else given

    def inputs(self, given: Any) -> InputDistribution:
        return inputs_of(self.distributions(given), self.fitted.space)


def only(what: str, values: list[float]) -> float:
    if len(values) > 1:
        raise InputError(f"Ask about one {what} at a time: one of {values}.")
    return values[0]
