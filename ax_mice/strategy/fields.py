"""Curves and fields in an Ax experiment.

A trial's `run_metadata` holds them whole, and so any of Ax's storage keeps them. The metric of the
same name holds the field's mean.
"""

from collections.abc import Mapping

from ax.core.base_trial import BaseTrial

from ax_mice.reading.field import Field

FIELDS = "fields"  # in a trial's `run_metadata`


def attach_fields(trial: BaseTrial, fields: Mapping[str, Field]) -> None:
    if fields:
        trial.update_run_metadata({FIELDS: {name: f.to_json() for name, f in fields.items()}})


class FieldReader:
    """Unpacks each stored field once."""

    def __init__(self) -> None:
        self._known: dict[tuple[int, str], tuple[object, Field]] = {}

    def __call__(self, trial: BaseTrial) -> dict[str, Field]:
        """A trial's fields, by name. A user's own metadata under that key is not among them."""
        stored, found = trial.run_metadata.get(FIELDS), {}
        for name, entry in stored.items() if isinstance(stored, Mapping) else ():
            if isinstance(entry, Mapping) and "is_history" in entry:
                known = self._known.get((trial.index, name))
                if known is None or known[0] is not entry:
                    known = self._known[trial.index, name] = entry, Field.from_json(entry)
                found[name] = known[1]
        return found


def is_whole(field: Field | None) -> bool:
    """Whether the output is the field itself, and not a number at the end of a history."""
    return field is not None and not field.is_history
