import itertools

import pytest

import qttnegf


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
