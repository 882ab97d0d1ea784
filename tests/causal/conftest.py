import dataclasses
import itertools

import pytest

import qttnegf
from qttnegf.solvers.causal.control.settings import Settings


@pytest.fixture
def solve(tmp_path):
    """Run a model, with any other tables of the deck and keys of [solver] as keywords."""
    folders = (tmp_path / str(number) for number in itertools.count())

    def solve(model, pulses=(), **more):
        tables = {name: more.pop(name) for name in ("crystal", "bath", "order") if name in more}
        solver = {"t_max": 3.7, "tolerance": 1e-5} | more
        tables |= {"model": model, "pulse": list(pulses), "solver": solver}
        return qttnegf.run(qttnegf.deck_from_dict(tables), next(folders), quiet=True)

    return solve


@pytest.fixture
def uncut(solve, monkeypatch):
    """The same as `solve`, but every row reaches back to t = 0."""
    usual = Settings.of

    def uncut(*given, **keys):
        with monkeypatch.context() as patch:
            patch.setattr(Settings, "of", lambda d: dataclasses.replace(usual(d), negligible=0.0))
            return solve(*given, **keys)

    return uncut
