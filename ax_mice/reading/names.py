"""What a name or a word among a run's results is: a slope, or a class."""

import re
from collections.abc import Collection

from ax_mice.reading.cells import fold, is_missing, is_number, parse_real

MAX_CLASSES = 12

_SLOPE = re.compile(r"[d∂]\((.+)\)\s*/\s*[d∂]\((.+)\)", re.I)
_LABEL = re.compile(r"(?=.{1,40}$)[^\W\d][\w+/-]*(?: [\w+/-]+){0,2}")
# Under these names a simulator speaks of its own work, and not of what it simulates.
_REMARK = re.compile(
    r"(.*[\W_])?(err(or)?|exception|warning|message|msg|status|reason|log|note|comment|path|file"
    r"|folder|dir|host(name)?|version|id)s?",
    re.I,
)


def slope_parts(name: str) -> tuple[str, str] | None:
    """The output and the input in a name such as `d(drag)/d(angle)`."""
    found = _SLOPE.fullmatch(name.strip())
    return (found[1].strip(), found[2].strip()) if found else None


def is_slope(name: str, inputs: Collection[str]) -> bool:
    """One such as `d(V)/d(t)`, where t is no input, is an output like any other."""
    return (parts := slope_parts(name)) is not None and parts[1] in inputs


def is_label(text: object) -> bool:
    """Whether it could name a class: a few words, which are no number and no missing one."""
    if not isinstance(text, str) or not _LABEL.fullmatch(text):
        return False
    is_empty = is_missing(text) and text.casefold() != "none"
    return not (is_empty or is_number(text) or parse_real(text) is not None)


def spelling(label: str) -> str:
    """What two texts share if they are one name. "Steel" is "steel", but "Co" is not "CO"."""
    return fold(label) if len(label) > 3 else label


def may_be_class(name: str) -> bool:
    return not _REMARK.fullmatch(name)
