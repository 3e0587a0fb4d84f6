"""A fit with the warnings that it gave, as it is kept between processes."""

import hashlib
import io
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple, Protocol, TypeVar

from ax_mice.emulator import Emulator, archive
from ax_mice.errors import NoiseWarning, StudyWarning

T = TypeVar("T")
# By their stored names. Any other is stored as the nearest of these that it derives from.
_CATEGORIES: dict[str, type[Warning]] = {
    "NoiseWarning": NoiseWarning,
    "StudyWarning": StudyWarning,
    **{kind.__name__: kind for kind in (UserWarning, RuntimeWarning, DeprecationWarning, Warning)},
}


class Shelf(Protocol):
    """Where a study's answering fit, and its estimated error, are kept: one of each `kind`.

    A `key` says what it was made from. Neither method fails, or waits for long.
    """

    def get(self, kind: str, key: str) -> bytes | None: ...

    def put(self, kind: str, key: str, content: bytes) -> None: ...


def made_once(
    shelf: Shelf | None,
    kind: str,
    made_from: object,
    make: Callable[[], T],
    write: Callable[[T], bytes],
    read: Callable[[bytes], T],
) -> T:
    """What the shelf has, if that was made from the same and can be read; else a new one."""
    if shelf is None:
        return make()
    versions = archive.FORMAT, archive.MODEL_VERSION
    key = hashlib.sha256(repr([versions, made_from]).encode()).digest()
    # The checksum comes first: a database does not notice a changed byte.
    content = shelf.get(kind, key.hex()) or b""
    if content[: len(key)] == hashlib.sha256(content[len(key) :]).digest():
        with suppress(ValueError, LookupError):
            return read(content[len(key) :])
    content = write(made := make())
    shelf.put(kind, key.hex(), hashlib.sha256(content).digest() + content)
    return made


class Fit(NamedTuple):
    model: Emulator
    said: list[tuple[type[Warning], str]]

    @classmethod
    def made(cls, fit: Callable[[], Emulator]) -> "Fit":
        """Its warnings are held back until `warn`, whatever the filters of the moment are."""
        with warnings.catch_warnings(record=True, action="always") as caught:
            model = fit()
        return cls(model, list(dict.fromkeys((w.category, str(w.message)) for w in caught)))

    @classmethod
    def from_bytes(cls, content: bytes) -> "Fit":
        model, extras = archive.read(io.BytesIO(content), Emulator)
        return cls(model, [(_CATEGORIES[name], text) for name, text in extras["warnings"]])

    def to_bytes(self) -> bytes:
        said = [
            (next(kind.__name__ for kind in category.mro() if kind in _CATEGORIES.values()), text)
            for category, text in self.said
        ]
        return archive.packed(self.model, {"warnings": said})

    def warn(self, but: tuple[type[Warning], ...] = ()) -> None:
        for category, text in self.said:
            if not issubclass(category, but):
                warnings.warn(text, category, stacklevel=2)
