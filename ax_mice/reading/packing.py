"""Arrays of numbers as text, for JSON."""

import base64
import zlib

import numpy as np

_STORED = "<f8"  # every digit, in the same byte order on every machine


def packed(array: np.ndarray) -> str:
    """The first bytes of all the numbers, then the second, and so on: those compress well."""
    planes = np.ascontiguousarray(array, _STORED).reshape(-1, 1).view(np.uint8).T
    return base64.b64encode(zlib.compress(planes.tobytes(), 1)).decode()


def unpacked(text: str) -> np.ndarray:
    """Flat."""
    planes = np.frombuffer(zlib.decompress(base64.b64decode(text)), np.uint8).reshape(8, -1)
    return planes.T.copy().view(_STORED)[:, 0].astype(float)
