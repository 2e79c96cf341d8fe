"""Θ₀ and the power formula, against their definitions."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special

from bicliquert.bicliques.power import power_formula
from bicliquert.bicliques.theta import packed_theta0, theta0
from bicliquert.core.bits import pack
from bicliquert.core.least_squares import covariate_basis


def test_formula_matches_reference(reference_dir):
    table = pd.read_csv(reference_dir / "power_formula.csv")
    assert np.abs(power_formula(table.theta, table.m, table.alpha) - table.power).max() < 1e-9


@pytest.mark.parametrize(
    "m, k", [(2, 1), (20, 1), (20, 19), (1000, 25), (10**6, 1), (10**6, 3), (10**6, 50_000)]
)
def test_formula_matches_the_integral_as_the_theorem_writes_it(m, k):
    for theta in (-1, 0.5, 2, 5):
        step = theta + special.ndtri(k / m)
        points = step + np.array([-1, -0.1, -0.01, 0, 0.01, 0.1, 1])

        def integrand(z, theta=theta):
            return special.betaincc(k, m - k, special.ndtr(z - theta)) * np.exp(-z * z / 2)

        exact = integrate.quad(integrand, -12, 12, points=points, epsabs=1e-12, epsrel=1e-12, limit=200)[0]
        assert power_formula(theta, m, k / m) == pytest.approx(exact / np.sqrt(2 * np.pi), abs=1e-9)


def test_formula_broadcasts():
    thetas = np.linspace(0, 3, 3000)[:, None]
    sizes = np.array([1, 19, 40, 100])
    grid = power_formula(thetas, sizes)
    assert grid.shape == (3000, 4) and not grid[:, :2].any()
    assert grid[-1, 2] == pytest.approx(power_formula(3, 40)) and type(power_formula(3, 40)) is float
    assert power_formula([-np.inf, np.inf], 20) == pytest.approx([0, 1])
    assert power_formula([], 20).shape == (0,)


@pytest.mark.parametrize(
    "arguments, words",
    [
        ((np.nan, 20), "theta"),
        (("1", 20), "theta"),
        ((1, 0), "m must"),
        ((1, 20.5), "m must"),
        ((1, np.inf), "m must"),
        ((1, 20, 0), "alpha"),
        (([1, 2], [20, 40, 60]), "broadcast"),
    ],
)
def test_formula_refuses(arguments, words):
    with pytest.raises(ValueError, match=words):
        power_formula(*arguments)


def squared_by_definition(w, covariates):
    n, m = w.shape
    overlaps = np.ones((m, m))
    for k, column in enumerate(w.T):
        if 0 < column.sum() < n:
            overlaps[k] = np.where(column, 1 / column.sum(), -1 / (~column).sum()) @ (2 * w - 1) / 2
    rho = max(overlaps[~np.eye(m, dtype=bool)].mean(), 0)
    centred = covariates - covariates.mean(axis=0)
    absorbed = np.trace(centred @ np.linalg.pinv(centred, rcond=1e-10) @ np.atleast_2d(np.cov(w)))
    return max(0, n * w.mean() * (1 - w.mean()) * (1 - rho) - absorbed)


@given(st.integers(1, 12), st.integers(2, 70), st.integers(2, 4), st.integers(0, 3), st.integers(0, 999))
def test_theta0_matches_its_definition(n, m, n_conditions, d, seed):
    rng = np.random.default_rng(seed)
    codes = rng.integers(n_conditions, size=(n, m))
    covariates = rng.normal(size=(n, d))
    expected = (
        sum(squared_by_definition(codes == condition, covariates) for condition in range(n_conditions)) / 2
    )
    conditions = pack([codes == condition for condition in range(n_conditions - 1)])
    assert packed_theta0(conditions, m, covariates) ** 2 == pytest.approx(expected, abs=1e-9)


def test_theta0_of_nothing_is_zero():
    assert theta0(np.ones((0, 5))) == theta0([[1], [-1]]) == theta0(np.ones((0, 5)), np.ones((0, 2))) == 0


def test_theta0_refuses_bad_covariates():
    with pytest.raises(ValueError, match="3 rows for 2 units"):
        theta0([[1, -1], [-1, 1]], [1, 2, 3])
    with pytest.raises(ValueError, match="missing"):
        theta0([[1, -1], [-1, 1]], [1, np.nan])


def test_basis_has_the_rank_of_the_centred_covariates():
    x = np.random.default_rng(0).normal(size=50)
    assert covariate_basis(np.eye(3)[np.arange(50) % 3]).shape == (50, 2)
    assert covariate_basis(np.c_[np.zeros(50), np.where(x > 0, 0.3, 0.1 + 0.2)]).shape == (50, 0)
    assert covariate_basis(np.c_[1e-200 * x, 1e200 * x**2, 1.7e9 + x]).shape == (50, 2)
    assert covariate_basis(np.c_[x, x + 1e-6 * x**2]).shape == (50, 2)
    assert covariate_basis(x.reshape(2, 25)).shape == (2, 1)
