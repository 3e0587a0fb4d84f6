"""The `ax-mice` command. It imports the library only once its arguments are known to be good."""

from ax_mice.cli.main import main

__all__ = ["main"]
