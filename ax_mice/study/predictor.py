"""Where the docs of 0.1 had `Predictor`."""

from ax_mice.answers.predictor import Predictor, load_emulator

__all__ = ["Predictor", "load_emulator"]
