"""Starting values for an ARMA, from autoregressions."""

import numpy as np

from bayesss.arrays import Array
from bayesss.models.scalar.polynomials import to_parcor


def arma_starts(y: Array, orders: tuple[int, int, int, int, int]) -> list[tuple[Array, float]]:
    """Partial autocorrelations and noise sds to try, for a stationary series with gaps as NaN.

    The first is the Yule-Walker fit of the AR part alone. The second regresses on lagged values
    and on the lagged residuals of a long Yule-Walker fit (Hannan and Rissanen).
    """
    from scipy.linalg import solve_toeplitz

    p, q, sp, sq, period = orders
    y = np.nan_to_num(y)
    long = min(max(int(10 * np.log10(len(y) + 1)), 2 * (sp + sq) * period, p), len(y) // 3)
    power = np.abs(np.fft.rfft(y, 2 * len(y) + 2 * p)) ** 2
    cov = np.fft.irfft(power)[: max(long, p) + 1]

    def yule_walker(order: int) -> tuple[Array, Array]:
        ar = solve_toeplitz(cov[:order], cov[1 : order + 1]) if order else np.zeros(0)
        return ar, np.convolve(y, np.r_[1, -ar])[: len(y)]

    ar, errors = yule_walker(p)
    starts = [(np.r_[to_parcor(ar, 0.999), np.zeros(q + sp + sq)], float(errors.std()))]
    if q + sp + sq:
        errors, columns = yule_walker(long)[1], []
        for source, count, step in (
            (y, p, 1),
            (-errors, q, 1),
            (y, sp, period),
            (-errors, sq, period),
        ):
            columns += [np.r_[np.zeros(step * k), source][: len(y)] for k in range(1, count + 1)]
        found = np.linalg.lstsq(np.transpose(columns), y)[0]
        parcor = [to_parcor(part, 0.98) for part in np.split(found, np.cumsum([p, q, sp]))]
        starts.append((np.concatenate(parcor), float((y - found @ np.array(columns)).std())))
    return starts


def long_autoregression(y: Array, most: int) -> tuple[Array, float]:
    """The partial autocorrelations and noise sd of Burg's fit of least BIC, with gaps as NaN.

    Unlike a Yule-Walker fit, it loses nothing of sharp peaks and empty bands.
    """
    forward, backward, parcor = y, y, np.zeros(most)
    for k in range(most):
        forward, backward = forward[1:], backward[:-1]
        total = np.nansum(forward**2 + backward**2)
        parcor[k] = np.clip(2 * np.nansum(forward * backward) / max(total, 1e-300), -0.9999, 0.9999)
        forward, backward = forward - parcor[k] * backward, backward - parcor[k] * forward
    count, left = np.isfinite(y).sum(), np.cumprod(np.r_[1, 1 - parcor**2])
    order = int(np.argmin(count * np.log(left) + np.log(count) * np.arange(most + 1)))
    return parcor[:order], float(np.sqrt(np.nanmean(y**2) * left[order]))
