import io

import numpy as np
import pytest
from closed_forms import HOLSTEIN, free
from scipy.special import expit

from qttnegf.analysis import health
from qttnegf.analysis.compare import differences, largest
from qttnegf.analysis.elements import GREEN
from qttnegf.analysis.observables import observables
from qttnegf.analysis.paths import zone_path
from qttnegf.analysis.results import AnalysisWarning, even_grid
from qttnegf.analysis.table import write_csv
from qttnegf.analysis.two_time import two_time_table
from qttnegf.errors import InputError


def pulse(*polarization):
    shape = {"shape": "gaussian", "amplitude": 3.0, "frequency": 2.0, "center": 2.0, "width": 0.5}
    return shape | {"polarization": list(polarization)}


def examined(results):
    return health.examine(results, observables(results, results.every(0.25)))


@pytest.mark.parametrize("polarization", [(1.0, 1.0), (1.0, 0.0), (1.0, -1.0), (0.3, 1.0)])
def test_sums_over_the_wedge_equal_sums_over_the_zone(polarization):
    results = free(t_max=4.0, size=[5, 5], mu=-0.4, pulse=pulse(*polarization))
    table = observables(results, [2.1])
    k = 2 * np.pi / 5 * np.indices((5, 5)).reshape(2, -1)
    filling = expit(-2 * (0.4 - 2 * np.cos(k).sum(axis=0)))
    shifted = k - results.problem.field.potential([2.1]).T
    assert table["e_kin"] == pytest.approx(np.mean(-4 * np.cos(shifted).sum(axis=0) * filling))
    current = np.mean(4 * np.sin(shifted) * filling, axis=1)
    assert np.concatenate([table["j_x"], table["j_y"]]) == pytest.approx(current, abs=1e-12)


def test_the_work_of_a_field_balances_the_energy():
    found = examined(free(t_max=4.0, size=[4, 3], mu=0.2, pulse=pulse(1.0, 0.5)))
    assert np.abs(found.conservation["work"]).max() > 0.1
    assert max(check.value for check in found.checks) < 1e-9
    assert found.verdict.startswith("healthy")


def test_the_work_of_a_ramp_balances_a_displaced_phonon():
    ramp = {"shape": "ramp", "initial": 0.2, "final": 0.7, "duration": 1.3}
    results = free(HOLSTEIN, t_max=4.0, mu=-1.0, g=ramp)
    laws = health.conservation(results, observables(results, results.every(0.5)))
    assert abs(laws["work"][-1]) > 0.01
    assert np.abs(laws["energy_balance"]).max() < 1e-12


def test_a_wrong_solution_is_suspect():
    results = free(t_max=4.0, pulse=pulse(1.0))
    right = results.solution.equal_time

    def leaking(times):
        state = right(times)
        state.density_matrix[:, 0, 0, 0] -= 1e-3 * times
        return state

    results.solution.equal_time = leaking
    assert (
        "SUSPECT: beyond the tolerance in density_drift, energy_balance;"
        in examined(results).verdict
    )


def test_the_density_check_says_when_it_cannot_fail():
    def note(**keys):
        return examined(free(t_max=4.0, **keys)).table()["note"][0]

    assert "particle-hole symmetry is imposed" in note()
    assert note(mu=0.2) == note(solver={"symmetry": False}) == ""


def test_the_first_moment_finds_a_shifted_band():
    results = free(t_max=4.0)
    results.solution.problem = free(t_max=4.0, mu=0.01).problem
    rules, _ = health.sum_rules(results)
    assert rules["first_moment"] == pytest.approx(-0.01, abs=1e-9)
    assert "first_moment" in examined(results).verdict


def test_the_two_time_table_is_the_lower_triangle():
    results = free(t_max=1.0)
    table = two_time_table(results, GREEN, [0], results.every(0.5))
    assert table["t"].tolist() == [0, 0.5, 0.5, 1, 1, 1]
    assert table["tp"].tolist() == [0, 0, 0.5, 0, 0.5, 1]
    retarded = table["retarded_re"] + 1j * table["retarded_im"]
    assert retarded == pytest.approx(-1j * np.exp(2j * (table["t"] - table["tp"])))


def test_compare_finds_the_largest_difference_in_the_shared_times():
    with pytest.warns(AnalysisWarning, match="up to 3"):
        table = largest(differences(free(t_max=4.0), free(t_max=3.0, mu=0.1), 0.5))
    energy = -2 * np.cos(np.pi / 3 * np.arange(6))
    gap = expit(-2 * (energy - 0.1)) - expit(-2 * energy)
    found = dict(zip(table["observable"], table["largest_difference"], strict=True))
    assert (found["density"], found["occupations"]) == pytest.approx((gap.mean(), gap.max()))


def test_grids_end_on_the_last_time_despite_rounding():
    assert even_grid(0, 0.3, 0.1).tolist() == [0, 0.1, 0.2, 0.3]
    assert even_grid(0, 1.0, 0.4).tolist() == [0, 0.4, 0.8]
    with pytest.raises(InputError, match="larger step"):
        even_grid(0, 1.0, 1e-300)


def test_paths_join_corners_on_the_grid():
    results = free(t_max=1.0, size=[4, 4])
    path = zone_path(results, "g-X-M-0,0")
    assert path.indices.tolist() == [[0, 0], [1, 0], [2, 0], [2, 1], [2, 2], [1, 1], [0, 0]]
    assert path.corners == {0: "Γ", 2: "X", 4: "M", 6: "0,0"}
    with pytest.raises(InputError, match="has Γ, X, Y, M"):
        zone_path(results, "G-R")


def test_csv_keeps_twelve_digits_and_quotes_text():
    stream = io.StringIO()
    write_csv({"x": np.array([np.pi, -0.0]), "size": np.array(["[4, 4]", "a"])}, stream)
    assert stream.getvalue() == 'x,size\n3.14159265359,"[4, 4]"\n0,a\n'
