"""Scalar lag polynomials, over any leading axes."""

import numpy as np

from bayesss.arrays import Array


def from_parcor(parcor: Array) -> Array:
    """The AR coefficients that have these partial autocorrelations."""
    ar = parcor[..., :0]
    for k in range(parcor.shape[-1]):
        last = parcor[..., k : k + 1]
        ar = np.concatenate([ar - last * ar[..., ::-1], last], axis=-1)
    return ar


def to_parcor(ar: Array, limit: float = 1 - 1e-9) -> Array:
    """The partial autocorrelations, each held within ``limit``; undoes `from_parcor`."""
    parcor = np.empty(ar.shape)
    for k in range(ar.shape[-1] - 1, -1, -1):
        last = parcor[..., k : k + 1] = np.clip(ar[..., k:], -limit, limit)
        ar = (ar[..., :k] + last * ar[..., :k][..., ::-1]) / (1 - last**2)
    return parcor


def monic(terms: Array, period: int = 1) -> Array:
    """1 + terms[0] B^period + terms[1] B^(2 period) + ..."""
    out = np.zeros((*terms.shape[:-1], terms.shape[-1] * period + 1))
    out[..., 0], out[..., period::period] = 1, terms
    return out


def multiply(left: Array, right: Array) -> Array:
    batch = np.broadcast_shapes(left.shape[:-1], right.shape[:-1])
    out = np.zeros((*batch, left.shape[-1] + right.shape[-1] - 1))
    for k in range(right.shape[-1]):
        out[..., k : k + left.shape[-1]] += left * right[..., k : k + 1]
    return out


def differences(count: int, period: int = 1) -> Array:
    """(1 - B^period)^count."""
    return monic(np.atleast_1d(np.poly(np.ones(count)))[1:], period)


def padded(terms: Array, size: int) -> Array:
    return np.pad(terms, [(0, 0)] * (terms.ndim - 1) + [(0, size - terms.shape[-1])])
