"""An Ax search space as a `Space`."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd
from ax.core import parameter as ax
from ax.core.search_space import SearchSpace

from ax_mice.space import space
from ax_mice.space.fidelity import Fidelity
from ax_mice.space.parameter import OPTIONAL, OWN, Parameter, Parameters
from ax_mice.strategy.constraints import linears_of
from ax_mice.strategy.fidelity import check_level

_KINDS = {
    "range": ax.RangeParameter,
    "choice": ax.ChoiceParameter,
    "fixed": ax.FixedParameter,
    "derived": ax.DerivedParameter,
}


class Space(space.Space):
    """It keeps the `search_space`, beside whose own constraints the texts of `constraints` hold."""

    def __init__(
        self,
        search_space: SearchSpace,
        pool: pd.DataFrame | None = None,
        fidelity: Fidelity | None = None,
        constraints: Sequence[str] | None = None,
        distributions: Mapping[str, Any] | None = None,
    ) -> None:
        self.search_space = search_space
        if fidelity is not None:
            check_level(search_space, fidelity)
        declared, linears = parameters_of(search_space), linears_of(search_space)
        super().__init__(declared, pool, fidelity, constraints, linears, distributions)

    def describes(self, search_space: SearchSpace) -> bool:
        """Ax's own equality takes the bounds 1e-9 and 2e-9 for the same."""
        return self.search_space == search_space and all(
            (p.lower, p.upper) == (other.lower, other.upper)
            for p, other in ((p, search_space[p.name]) for p in self.inputs)
            if isinstance(p, ax.RangeParameter) and isinstance(other, ax.RangeParameter)
        )


def parameters_of(search_space: SearchSpace) -> Parameters:
    return {name: _parameter(given) for name, given in search_space.parameters.items()}


def _parameter(given: ax.Parameter) -> Parameter:
    kind = next(kind for kind, cls in _KINDS.items() if isinstance(given, cls))
    own = {name: getattr(given, name) for name in (*OWN[kind], *OPTIONAL)}
    own["dependents"] = given.dependents if given.is_hierarchical else {}
    return Parameter(given.name, kind, given.parameter_type.name, **own)
