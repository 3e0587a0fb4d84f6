"""Test problems and comparisons with other tools: see ``python -m ax_mice.benchmark --help``."""

__all__: list[str] = []
