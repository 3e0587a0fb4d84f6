"""Quantities computed from an emulator. This layer knows no Ax."""
