"""From the draws of the sparse model's parameters to what its fit holds."""

import numpy as np

from bayesss.arrays import Array, Draws, Labelled, dense
from bayesss.kernels.linalg import back_substitute
from bayesss.models.smooth_ar.links.kernels.likelihood import posterior
from bayesss.models.smooth_ar.links.kernels.prior import Moments, precisions
from bayesss.models.smooth_ar.links.network import Network, precision_of
from bayesss.models.smooth_ar.report import in_chunks, with_mean

#: The names of the rows of the kernels' ``scales``: each channel's own lags, links, and inputs.
GROUPS = (
    ("coef_sd", "onset", "smoothness"),
    ("link_sd", "link_onset", "link_smoothness"),
    ("input_sd", "input_onset", "input_smoothness"),
)


def log_scales(draws: Draws, smoothness: float | None) -> Array:
    """The kernels' ``scales`` for each draw."""
    count, d = draws["coef_sd"].shape
    scales = np.full((count, d + 2, 3), 1.0 if smoothness is None else float(smoothness))
    for names, rows in zip(GROUPS, (slice(d), d, d + 1), strict=True):
        for k, name in enumerate(names):
            if name in draws:
                scales[:, rows, k] = draws[name]
    with np.errstate(divide="ignore"):
        return np.log(scales)


def report(
    network: Network, smoothness: float | None, prior: bool, draws: Draws, rng: np.random.Generator
) -> Labelled:
    """A graph or coefficients that ``draws`` lacks are drawn; with ``prior``, without the data."""
    (count, d), given = draws["coef_sd"].shape, network.moments
    omega = precision_of(draws["noise_precision"], draws.get("noise_coupling", 0.0))
    scales, linked = log_scales(draws, smoothness), np.zeros((count, d, d), bool)
    if "included" not in draws:
        draws = draws | {"included": rng.random((count, d * (d - 1))) < draws["density"][:, None]}
    linked[:, ~np.eye(d, dtype=bool)] = draws["included"]
    draw, scale = _from_prior if prior else _from_posterior, network.regressions.series.scale

    def chunk(at: slice, stream: np.random.Generator) -> Labelled:
        if "coefficients" in draws:
            coef = draws["coefficients"][at]
        else:
            states = zip(scales[at], omega[at], linked[at], strict=True)
            coef = np.array([draw(given, *state, stream) for state in states])
        return with_mean(network.parameters(coef, omega[at]))

    named = in_chunks(chunk, count, given.yx.size, 2**20, scale, rng)
    sigma = np.diagonal(np.linalg.cholesky(named["noise_cov"][1]), axis1=1, axis2=2).copy()
    hyper = {n: draws[n] for n in ("density", *GROUPS[1], *GROUPS[2], *GROUPS[0]) if n in draws}
    return {
        **{n: (("channel",) * (a.ndim - 1), a) for n, a in (hyper | {"sigma": sigma}).items()},
        **named,
        "linked": (("source", "target"), linked),
    }


def _from_posterior(
    given: Moments, scales: Array, omega: Array, linked: Array, rng: np.random.Generator
) -> Array:
    included = dense(linked[~np.eye(len(omega), dtype=bool)], np.int64)
    where, _, information, linear = posterior(given, scales, omega, included)
    root = dense(np.linalg.cholesky(information).T)
    values = np.linalg.solve(root.T, linear[0]) + rng.standard_normal(len(root))
    back_substitute(root, values)
    coef = np.zeros(given.yx.shape)
    coef[where[0], where[1]] = values
    return coef


def _from_prior(
    given: Moments, scales: Array, omega: Array, linked: Array, rng: np.random.Generator
) -> Array:
    (shared, own), d, p = precisions(given, scales), len(omega), given.order
    # A target that lacks the source is cut out of Omega, and its draw discarded.
    present = np.vstack([np.ones(d, bool), linked])
    roots = np.linalg.cholesky(np.where(present[:, None] & present[..., None], omega, np.eye(d)))
    mixing = np.linalg.inv(roots.mT) * present[..., None]
    noise = rng.standard_normal((d, len(shared))) / np.sqrt(shared)
    blocks = np.split(noise, given.common + p * np.arange(d), axis=1)
    coef = np.hstack([a @ b for a, b in zip(mixing, blocks, strict=True)])
    lags = np.arange(given.common, len(shared))
    coef[np.repeat(np.arange(d), p), lags] = rng.standard_normal(d * p) / np.sqrt(own[lags])
    return coef
