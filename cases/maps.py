"""Maps with an uncertainty, made without the package's regression."""

from functools import cache

import numpy as np

import spatialrc as src
from spatialrc.gp.basis import Basis
from spatialrc.gp.regression import Spread

PITCH, TRAVEL = 0.024, (-0.1, 0.4)


def stage_force(position):
    """Cogging whose size and phase wander along a linear motor, and the pull of a cable."""
    angle = 2 * np.pi * position / PITCH + 0.2 * np.sin(19 * position)
    size = 1 + 0.2 * np.cos(23 * position)
    return size * (4 * np.sin(angle) + np.cos(3 * angle)) + 6 * position


@cache
def stage_map():
    """`stage_force` over TRAVEL, by ridge regression on a series of 28 pitches."""
    basis = Basis(PITCH, ((28 * PITCH, 100),))
    position = np.linspace(*TRAVEL, 600)
    columns = np.delete(np.arange(basis.size), 101)
    features = basis.features(position, columns)
    inverse = np.linalg.inv(features.T @ features + 1e-4 * np.eye(len(columns)))
    weights = np.zeros(basis.size)
    weights[columns] = inverse @ features.T @ stage_force(position)
    spread = Spread(columns, 0.1 * np.linalg.cholesky(inverse))
    return src.PositionMap(basis, weights, spread, position_unit="m", value_unit="N", travel=TRAVEL)


def uncertain_map(seed, period, orders):
    """Random coefficients at `orders`, with a random covariance."""
    rng = np.random.default_rng(seed)
    cos, sin = rng.normal(size=(2, len(orders)))
    exact = src.PositionMap.from_harmonics(orders, period=period, cos=cos, sin=sin)
    columns = np.flatnonzero(exact.weights)
    spread = Spread(columns, 0.1 * rng.normal(size=(len(columns), len(columns))))
    return src.PositionMap(exact.basis, exact.weights, spread)
