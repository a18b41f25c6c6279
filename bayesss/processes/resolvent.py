"""The frequency response of a state-space model."""

import numpy as np

from bayesss.arrays import Array, dense
from bayesss.kernels.frequency import resolvent


def response(transition: Array, left: Array, right: Array, frequencies: Array) -> Array:
    """left (zI - transition)^-1 right on the unit circle, as (..., frequency, row, column).

    A Schur form makes the cost at each frequency quadratic, and needs no distinct eigenvalues.
    """
    z = np.exp(2j * np.pi * frequencies)
    out = np.zeros((*left.shape[:-1], right.shape[-1], len(z)), complex)
    if transition.size and out.size:
        schur, basis, scale = _schur_forms(transition)
        left, right = (left * scale.mT) @ basis, basis.conj().mT @ (right / scale)
        stacks = (dense(m, np.complex128).reshape(-1, *m.shape[-2:]) for m in (schur, left, right))
        resolvent(*stacks, z, out.reshape(-1, *out.shape[-3:]))
    return np.moveaxis(out, -1, -3)


def _schur_forms(transition: Array) -> tuple[Array, Array, Array]:
    """Each matrix's complex Schur form, its basis, and the column of scales that balanced it."""
    from scipy.linalg.lapack import dgebal, zgees

    flat = transition.reshape(-1, *transition.shape[-2:])
    # LAPACK is called with the GIL held, and the draws of a trend and season share one matrix.
    fresh = np.append(True, (flat[1:] != flat[:-1]).any(axis=(1, 2)))
    forms = []
    for matrix in flat[fresh]:
        balanced, _, _, scale, _ = dgebal(matrix, scale=1, permute=0)
        schur, _, _, basis, _, _ = zgees(bool, balanced)
        forms.append((schur, basis, scale[:, None]))
    which = (np.cumsum(fresh) - 1).reshape(transition.shape[:-2])
    schur, basis, scale = (np.array(part)[which] for part in zip(*forms, strict=True))
    return schur, basis, scale
