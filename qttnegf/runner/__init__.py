"""The run loop: it resumes, steps a solver, writes checkpoints and stops when asked."""

from qttnegf.runner.loop import run_deck

__all__ = ["run_deck"]
