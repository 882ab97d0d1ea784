import numpy as np
import pytest
from closed_forms import HOLSTEIN, free
from scipy.integrate import quad
from scipy.special import expit, j0, wofz

from qttnegf.analysis import spectra
from qttnegf.analysis.paths import zone_path
from qttnegf.analysis.phonon_peaks import phonon_frequencies
from qttnegf.analysis.results import AnalysisWarning
from qttnegf.errors import InputError

pytestmark = pytest.mark.filterwarnings("error")
OMEGA = np.linspace(-6, 6, 121)


def line(omega, energy, probe):
    return probe / np.sqrt(np.pi) * np.exp(-((probe * (omega - energy)) ** 2))


def test_free_lines_along_a_path():
    results = free(t_max=24.0, size=[6, 4], mu=0.3)
    path = zone_path(results, "G-X-M-G")
    found = spectra.photoemission(results, [11.3, 12.0], 2.0, OMEGA, path).values
    energy = -2 * np.cos(2 * np.pi * path.indices / [6, 4]).sum(axis=1, keepdims=True) - 0.3
    assert np.abs(found["spectral"] - line(OMEGA, energy, 2.0)).max() < 1e-6
    assert np.abs(found["occupied"] - line(OMEGA, energy, 2.0) * expit(-2 * energy)).max() < 1e-6


def test_the_local_spectrum_is_normalized():
    results = free(t_max=12.0, mu=-0.5)
    found = spectra.photoemission(results, 6.0, 1.0, OMEGA * 1.5).values
    assert found["spectral"].sum() * 0.15 == pytest.approx(1, abs=1e-6)
    assert found["occupied"].sum() * 0.15 == pytest.approx(results.solution.frame.density, abs=1e-6)


def test_a_cut_probe_warns_and_integrates_what_is_there():
    with pytest.warns(AnalysisWarning, match="runs off.*from 4 to 8"):
        found = spectra.photoemission(free(t_max=12.0), 1.0, 1.0, [-1.3], [0]).values
    amplitude = quad(lambda t: np.exp(-((t - 1) ** 2) / 2 + 0.7j * t), 0, 12, complex_func=True)[0]
    assert found["spectral"].item() == pytest.approx(abs(amplitude) ** 2 / 2 / np.pi**1.5, abs=1e-6)


def test_frequencies_far_from_the_band_do_not_alias():
    found = spectra.photoemission(free(t_max=12.0), 6.0, 1.0, np.linspace(10, 150, 300), [0])
    assert np.abs(found.values["spectral"]).max() < 1e-9


def test_a_long_drive_scales_the_band_by_a_bessel_function():
    drive = {"shape": "box", "frequency": 8.0, "amplitude": 24.0, "polarization": [1.0]}
    # A(t) has no mean when the drive starts at a maximum of E.
    drive |= {"center": 3 * np.pi, "width": 60.0}
    omega = np.linspace(-1, 1, 2001)
    found = spectra.photoemission(free(t_max=20.0, pulse=drive), 10.0, 2.0, omega, [0]).values
    assert omega[found["spectral"].argmax()] == pytest.approx(-2 * j0(3.0), abs=1e-3)


def test_the_free_phonon_is_a_voigt_line_with_bose_weights():
    results, omega = free(HOLSTEIN, t_max=40.0), np.linspace(-2, 2, 81)
    found = spectra.boson_spectra(results, 20.0, 7.0, omega, [1]).values
    above, below = (7 * np.sqrt(np.pi / 2) * wofz(7 * (omega - at) / 2**0.5) for at in (0.8, -0.8))
    bose = 1 / np.expm1(1.6)
    retarded = found["retarded_re"] + 1j * found["retarded_im"]
    assert np.abs(retarded + 1j * (above - below)).max() < 1e-5
    assert np.abs(found["lesser_im"] + 2 * (bose * above + (bose + 1) * below).real).max() < 1e-5
    peak = phonon_frequencies(results, 20.0, 7.0, None)["frequency"]
    assert peak == pytest.approx(0.8, abs=1e-4)


def test_the_screened_interaction_carries_both_couplings():
    ramp = {"shape": "ramp", "initial": 0.5, "final": 2.0, "duration": 9.0}
    found = spectra.boson_spectra(free(t_max=12.0, U=ramp), 6.0, 2.0, [0.5]).values

    def coupling(t):
        return 0.5 + 1.5 * np.sin(np.pi / 2 * min(t / 9, 1)) ** 2

    def integrand(s):
        vertices = coupling(6 + s / 2) * coupling(6 - s / 2)
        return -2 * np.sin(0.8 * s) * vertices * np.exp(0.5j * s - s**2 / 8)

    exact = coupling(6) + quad(integrand, 0, 12, complex_func=True, points=[6])[0]
    assert (found["retarded_re"] + 1j * found["retarded_im"]).item() == pytest.approx(
        exact, abs=1e-6
    )


@pytest.mark.parametrize(
    ("time", "probe", "omega", "k", "message"),
    [
        (13.0, 1.0, 0.0, None, "from 0 to 12"),
        (np.nan, 1.0, 0.0, None, "from 0 to 12"),
        (6.0, 0.0, 0.0, None, "positive"),
        (6.0, 1.0, np.inf, None, "finite"),
        (6.0, 1.0, 1e9, None, "narrow the range"),
        (6.0, 1.0, 0.0, [6], "0 to 5"),
        (6.0, 1.0, 0.0, [1.5], "0 to 5"),
        (6.0, 1.0, 0.0, [1, 1], "one whole index j per axis"),
    ],
)
def test_what_the_run_lacks_is_refused(time, probe, omega, k, message):
    with pytest.raises(InputError, match=message):
        spectra.photoemission(free(t_max=12.0), time, probe, omega, k)
