"""Prior covariances: stationary profiles, and the structures that a search may add to them."""

from ax_mice.emulator.kernels import additive, envelope, front, ridge, warp  # each registers itself

__all__ = ["additive", "envelope", "front", "ridge", "warp"]
