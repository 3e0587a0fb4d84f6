"""A criterion and its options on their way through storage and into the design layer."""

import sys
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import torch
from botorch.acquisition import AcquisitionFunction

from ax_mice.acquisition import CRITERIA
from ax_mice.design.criteria import (
    CriterionLike,
    build_criterion,
    check_option_names,
    criterion_class,
)
from ax_mice.emulator import fit_emulator
from ax_mice.emulator.errors import InputError
from ax_mice.strategy.space import Space

_classes: dict[str, type[AcquisitionFunction]] = {}


def criterion_name(criterion: CriterionLike) -> str:
    """What a criterion is stored as: its own name, or `module:Class` for a user's class."""
    if isinstance(criterion, str) and ":" in criterion:
        return criterion
    cls = criterion_class(criterion)
    if isinstance(criterion, str):
        return criterion
    name = next(
        (k for k, v in CRITERIA.items() if v is cls), f"{cls.__module__}:{cls.__qualname__}"
    )
    _classes[name] = cls
    return name


def find_criterion(name: str) -> type[AcquisitionFunction]:
    """The class stored as `name`. A stored file never causes an import."""
    if ":" not in name:
        return criterion_class(name)
    module, _, attribute = name.partition(":")
    found = _classes.get(name) or getattr(sys.modules.get(module), attribute, None)
    if found is None:
        raise InputError(f"This study's criterion is {attribute}; import {module} before going on.")
    return criterion_class(found)


def storable(value: Any) -> Any:
    """`value` as JSON, or a `TypeError`."""
    if isinstance(value, np.ndarray | np.generic | torch.Tensor):
        return value.tolist()
    raise TypeError(f"a {type(value).__name__} cannot be stored with a study")


def design_options(
    name: str, options: Mapping[str, Any], space: Space, outputs: Sequence[str]
) -> dict[str, Any]:
    """Stored `options` as the criterion's constructor takes them, for an emulator of `outputs`."""
    return dict(options)


def check_criterion(
    name: str, options: Mapping[str, Any], space: Space | None, outputs: Sequence[str] | None
) -> None:
    """Refuse bad options now, not once the starting design has been paid for.

    Their values are tried by building the criterion on a small stand-in model.
    """
    cls = find_criterion(name)
    check_option_names(cls, options)
    if options:
        rng, width = np.random.default_rng(0), space.domain.width if space else 1
        X, Y = rng.random((4, width)), rng.random((4, len(outputs or "y")))
        model = fit_emulator(X, Y, [[0] * width, [1] * width], kernel="matern52", lengthscales=1.0)
        if space is not None:
            options = design_options(name, options, space, outputs or ["y"])
        build_criterion(cls, model, options)
