import numpy as np
import pytest

from qttnegf.contour.band_limited import band_limited_rule
from qttnegf.contour.imaginary import ImaginaryAxis, free_propagator, reachable
from qttnegf.contour.panels import gauss_rule


def test_partial_integrals_are_exact_for_polynomials():
    rule = gauss_rule(8)
    x = rule.nodes
    np.testing.assert_allclose(rule.partial @ x**7, x**8 / 8, atol=1e-14)
    np.testing.assert_allclose(rule.step + rule.step.T, 1, atol=1e-12)
    product = x**7 @ rule.products @ x**6
    np.testing.assert_allclose(product, x**14 / 14, atol=1e-14)


def reach(rule, accuracy):
    """The frequency, per half width, up to which a rule interpolates a wave."""
    x, omega = np.linspace(0, 1, 101), np.linspace(0, 30, 601)[:, None]
    errors = np.exp(2j * omega * rule.nodes) @ rule.interpolation(x).T - np.exp(2j * omega * x)
    return omega[np.argmax(np.abs(errors).max(axis=1) > accuracy), 0]


@pytest.mark.parametrize("accuracy", [1e-10, 1e-6, 1e-3])
@pytest.mark.parametrize("order", [8, 13, 16, 24, 32])
def test_a_band_limited_rule_reaches_further_than_polynomials(order, accuracy):
    rule = band_limited_rule(order, accuracy)
    omega = reach(rule, accuracy)
    assert omega > 1.15 * reach(gauss_rule(order), accuracy)
    np.testing.assert_allclose(rule.step + rule.step.T, 1, atol=1e-14)
    np.testing.assert_allclose(rule.interpolation(np.array([0.0, 1.0])).sum(axis=1), 1, atol=1e-12)
    # It integrates the product of two such waves far better than it interpolates either.
    wave, exact = np.exp(2j * omega * rule.nodes), np.expm1(4j * omega * np.append(rule.nodes, 1))
    assert abs(rule.weights @ wave**2 - exact[-1] / (4j * omega)) < max(accuracy / 100, 1e-14)
    assert np.abs(wave @ rule.products @ wave - exact[:-1] / (4j * omega)).max() < accuracy


@pytest.mark.parametrize("beta", [0.5, 20.0, 1000.0])
def test_the_imaginary_axis_interpolates_and_convolves(beta):
    axis = ImaginaryAxis(beta, max(10.0, 20 / beta), 1e-11)
    np.testing.assert_allclose(axis.nodes + axis.nodes[::-1], beta)
    energies, tau = np.array([-7.0, 0.3]), beta * np.linspace(0, 1, 201) ** 3
    first, second = values = free_propagator(axis.nodes, energies, beta)
    interpolated = values @ axis.interpolation(tau).T
    np.testing.assert_allclose(interpolated, free_propagator(tau, energies, beta), atol=1e-8)
    # Partial fractions of 1/((iω − a)(iω − b)).
    expected = (first - second) / (energies[0] - energies[1])
    np.testing.assert_allclose(axis.convolution(first, -1) @ second, expected, atol=1e-8)
    first, second = values / np.tanh(beta * energies[:, None] / 2)
    expected = (first - second) / (energies[0] - energies[1])
    np.testing.assert_allclose(axis.convolution(first, +1) @ second, expected, atol=1e-7)


@pytest.mark.parametrize("cutoff", [10.0, 14.0, 25.0, 60.0, 400.0])
def test_the_tightest_axis_still_interpolates(cutoff):
    axis = ImaginaryAxis(2.0, cutoff, reachable(1e-13, 2.0, cutoff))
    tau, energies = np.linspace(0, 2, 101), np.array([-0.3, 0.1]) * cutoff
    found = free_propagator(axis.nodes, energies, 2.0) @ axis.interpolation(tau).T
    assert np.abs(found - free_propagator(tau, energies, 2.0)).max() < 1e-10
