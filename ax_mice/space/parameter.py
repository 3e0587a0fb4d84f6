"""One input as the user declared it, and the form in which a saved emulator keeps it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from math import inf
from typing import Any

import numpy as np

from ax_mice.design.axis import Axis
from ax_mice.errors import InputError, is_number
from ax_mice.space.marginals import check_outside, frozen_distribution

TYPES = {"FLOAT": float, "INT": int, "STRING": str, "BOOL": bool}
OWN = {  # the attributes of each kind, under the names that Ax gives them too
    "range": ("lower", "upper", "log_scale", "logit_scale", "digits"),
    "choice": ("values", "is_ordered", "log_scale"),
    "fixed": ("value",),
    "derived": ("parameter_names_to_weights", "intercept"),
}
OPTIONAL = ("is_fidelity", "target_value", "backfill_value", "default_value")


@dataclass(frozen=True)
class Parameter:
    """A range, a choice, a fixed value, or a linear function of other parameters.

    Runs from before it was added had its `backfill_value`. One with a `default_value` is disabled,
    and held there. `dependents` names, for a value, the parameters that exist only with it.
    """

    name: str
    kind: str  # a key of `OWN`
    type: str  # a key of `TYPES`
    lower: float = -inf
    upper: float = inf
    log_scale: bool = False
    logit_scale: bool = False
    digits: int | None = None
    values: Sequence[Any] = ()
    is_ordered: bool = True
    value: Any = None
    parameter_names_to_weights: Mapping[str, float] = field(default_factory=dict)
    intercept: float = 0.0
    dependents: Mapping[Any, Sequence[str]] = field(default_factory=dict)
    is_fidelity: bool = False
    target_value: Any = None
    backfill_value: Any = None
    default_value: Any = None

    @property
    def python_type(self) -> Any:
        return TYPES[self.type]

    @property
    def is_numeric(self) -> bool:
        return self.type in ("FLOAT", "INT")

    @property
    def choices(self) -> Sequence[Any]:
        """The values of a choice, or the one of a fixed parameter."""
        return [self.value] if self.kind == "fixed" else self.values

    @property
    def implied(self) -> Any:
        """Its value where a table leaves it out: fixed, backfilled, or the top level."""
        if self.kind == "fixed":
            return self.value
        return self.target_value if self.is_fidelity else self.backfill_value

    @property
    def axis(self) -> Axis:
        """Of a range or a choice. A choice of text or truth values is its index."""
        scale = "logit" if self.logit_scale else "log" if self.log_scale else "linear"
        if self.kind == "range":
            if not self.upper - self.lower < inf:
                raise InputError(f"The input {self.name!r} needs finite bounds.")
            return Axis(self.lower, self.upper, scale, 0 if self.type == "INT" else self.digits)
        values = sorted(map(float, self.values if self.is_numeric else range(len(self.values))))
        return Axis(values[0], values[-1], scale, None, tuple(values), not self.is_ordered)

    def axis_under(self, distribution: Any) -> Axis:
        """Its `axis`, which is drawn from a distribution if one is given."""
        if distribution is None:
            return self.axis
        if self.kind != "range" or (frozen := frozen_distribution(self.name, distribution)) is None:
            raise InputError(
                f"A study's own distributions are those of scipy.stats, for ranges. Give that of "
                f"{self} to the answers that need it."
            )
        outside = frozen.cdf(np.nextafter(self.lower, -inf)) + frozen.sf(self.upper)
        check_outside(self.name, self.lower, self.upper, float(outside))
        return replace(self.axis, distribution=frozen)

    def cast(self, value: Any) -> Any:
        value = self.python_type(value)
        return value if self.digits is None else round(value, self.digits)

    def takes(self, value: Any) -> bool:
        """Whether it is a value of this range or choice, but for rounding at the bounds."""
        if self.kind != "range":
            return value in self.choices
        if not is_number(value) or self.type == "INT" and not float(value).is_integer():
            return False
        slack = 1e-7 * (self.upper - self.lower)
        return self.lower - slack <= value <= self.upper + slack

    def compute(self, others: Mapping[str, Any]) -> Any:
        """The value of a derived parameter. One that is a plain copy need not be a number."""
        terms = self.parameter_names_to_weights
        if list(terms.values()) == [1] and not self.intercept:
            return self.cast(others[next(iter(terms))])
        return self.cast(self.intercept + sum(w * float(others[n]) for n, w in terms.items()))

    def to_json(self) -> dict[str, Any]:
        names = ["kind", "type", "name", *OWN[self.kind]]
        names += [name for name in OPTIONAL if getattr(self, name) != getattr(Parameter, name)]
        stored = {name: getattr(self, name) for name in names}
        return stored | ({"dependents": list(self.dependents.items())} if self.dependents else {})

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> "Parameter":
        return cls(**{**stored, "dependents": dict(stored.get("dependents", ()))})

    def __str__(self) -> str:
        if self.kind != "range":
            return f"{self.name!r} (one of {list(self.choices)})"
        number = "a whole number" if self.type == "INT" else "a number"
        return f"{self.name!r} ({number} from {self.lower:g} to {self.upper:g})"


Parameters = Mapping[str, Parameter]  # by name, in the order of their declaration


def top_level(parameters: Parameters) -> list[str]:
    """The names of those that exist whatever the others' values."""
    children = {c for p in parameters.values() for names in p.dependents.values() for c in names}
    return [name for name in parameters if name not in children]
