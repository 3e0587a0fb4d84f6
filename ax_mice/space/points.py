"""A table's cells as the values of parameters."""

import math
from typing import Any

import numpy as np
import pandas as pd

from ax_mice.errors import suggest
from ax_mice.reading.cells import fold
from ax_mice.space.parameter import Parameter, Parameters, top_level
from ax_mice.tables import Table

NO_VALUE = "an input has no value. Fill it in or drop the row"


def read_points(table: Table, parameters: Parameters, without: str | None = None) -> pd.DataFrame:
    """A table's inputs, under their own names and as their own types.

    A fixed input or a fidelity may be left out. Derived ones, and `without`, are not read.
    """
    wanted = [
        parameter
        for parameter in parameters.values()
        if parameter.kind != "derived"
        and parameter.name != without
        and (table.find(parameter.name) or parameter.implied is None)
    ]
    columns = table.require([parameter.name for parameter in wanted])
    always = top_level(parameters)
    return pd.DataFrame(
        {
            parameter.name: [
                None
                if parameter.name not in always and is_empty(cell)
                else input_value(table, position, column, parameter)
                for position, cell in enumerate(table.columns[column])
            ]
            for parameter, column in zip(wanted, columns, strict=True)
        }
    )


def input_value(table: Table, position: int, column: str, parameter: Parameter) -> Any:
    """A cell as a value of a parameter."""
    cell, fixed = table.columns[column][position], parameter.kind == "fixed"
    choices = parameter.choices
    if parameter.is_numeric:
        number = table.number(position, column)
        if not math.isfinite(number):
            raise table.error(position, column, NO_VALUE)
        if parameter.python_type is int and not number.is_integer():
            raise table.error(position, column, f"{number:g} is not a whole number")
        if parameter.log_scale and number <= 0:
            raise table.error(position, column, f"{number:g} has no place on a log scale")
        if fixed and not math.isclose(number, choices[0], rel_tol=1e-12):
            cause = f"this input is fixed at {choices[0]:g}, so nothing is known of {number:g}"
            raise table.error(position, column, cause)
        # A spreadsheet keeps 15 digits.
        close = (choice for choice in choices if math.isclose(choice, number, rel_tol=1e-12))
        return parameter.python_type(next(close, number))
    if cell in choices:
        return choices[choices.index(cell)]
    alike = [choice for choice in choices if fold(str(choice)) == fold(str(cell))]
    if parameter.python_type is bool and cell in ("0", "1"):
        alike = [choice for choice in choices if choice == (cell == "1")]
    if len(alike) != 1:
        advice = suggest(str(cell), list(map(str, choices)))
        raise table.error(position, column, f"{cell!r} is not a choice. {advice}".rstrip("."))
    return alike[0]


def is_empty(cell: Any) -> bool:
    return cell == "" if isinstance(cell, str) else not np.ndim(cell) and bool(pd.isna(cell))
