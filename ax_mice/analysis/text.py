"""Names and numbers as they are shown."""

import re

import numpy as np

# What HTML, Markdown, TeX or a Plotly template would act on. An underscore in a word is inert.
_ACTIVE = re.compile(r"""[&<>"'`*~$%{}\[\]\\|]|(?<![^\W_])_|_(?![^\W_])""")
LONGEST_LABEL = 40


def escape(text: object) -> str:
    """A user's text, safe in a page, a card and a figure: all three read numeric references."""
    line = "".join(c if c.isprintable() else " " for c in str(text))
    return _ACTIVE.sub(lambda found: f"&#{ord(found[0])};", line)


def label(text: object, longest: int = LONGEST_LABEL) -> str:
    """As `escape`, and short enough for an axis or a legend."""
    text = str(text)
    if len(text) > longest:  # similar names tend to differ at the end
        text = f"{text[: longest - 11]}…{text[-10:]}"
    return escape(text)


def number(value: float, digits: int = 3) -> str:
    """Rounded to significant `digits`, with an exponent only where it saves zeros."""
    rounded = float(f"{value:.{digits}g}")
    return f"{rounded:,.12g}" if 1e-4 <= abs(rounded) < 1e7 else f"{rounded:.{digits}g}"


def percent(fraction: float, digits: int = 2) -> str:
    return f"{number(100 * fraction, digits)}\N{NO-BREAK SPACE}%"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def round_values(low: float, high: float, leads: tuple[int, ...] = (1, 2, 5)) -> list[float]:
    """The values from `low` to `high` that are one of `leads` times a power of ten."""
    powers = range(int(np.floor(np.log10(low))), int(np.ceil(np.log10(high))) + 1)
    values = (float(f"{lead}e{power}") for power in powers for lead in leads)
    return [value for value in values if low <= value <= high]
