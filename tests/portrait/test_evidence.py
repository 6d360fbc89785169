"""The normal equations and the marginal likelihood, against their definitions."""

import numpy as np
import pytest
from scipy import stats

from psr_minent.portrait.evidence import NormalEquations, marginalise

RNG = np.random.default_rng(0)
DESIGN = RNG.normal(size=(12, 3))
DATA = RNG.normal(size=12) + DESIGN @ [1, -2, 0.5]
MATRIX = DESIGN.T @ DESIGN
GRADIENT = DESIGN.T @ DATA


def test_the_deviance_is_that_of_the_data_with_the_terms_integrated_out():
    priors = np.array([[0.0, 0.0, 0.0], [0.1, 2.0, 0.0], [3.0, 3.0, 3.0]])
    covariances = [np.eye(12) + DESIGN * sigmas**2 @ DESIGN.T for sigmas in priors]
    deviances = np.array([-2 * stats.multivariate_normal(cov=c).logpdf(DATA) for c in covariances])
    assert marginalise(MATRIX, GRADIENT, priors).deviance == pytest.approx(deviances - deviances[0])


def test_eliminated_terms_leave_the_same_solution():
    equations = NormalEquations(MATRIX, GRADIENT).without_first(2)
    last = np.linalg.solve(equations.matrix, equations.gradient)
    expected = np.linalg.lstsq(DESIGN, DATA, rcond=None)[0]
    assert [*equations.other_steps(last), *last] == pytest.approx(expected)


def test_two_terms_that_the_data_cannot_tell_apart_share_the_step():
    posterior = marginalise(np.full((2, 2), 1e30), np.full(2, 1e30), np.array([np.inf, 2.0]))
    assert posterior.steps.sum() == pytest.approx(1)
