"""Random state-space systems for tests."""

import numpy as np

from bayesss.processes.state_space import Innovations


def random_process(seed, states, channels, inputs=0):
    """A stable, invertible process with correlated noise and channels of unequal scales."""
    rng = np.random.default_rng(seed)
    transition = np.linalg.qr(rng.standard_normal((states, states)))[0]
    transition = transition * rng.uniform(0.5, 0.85, states)
    gain, design = rng.standard_normal((states, channels)), rng.standard_normal((channels, states))
    while np.abs(np.linalg.eigvals(transition - gain @ design)).max() > 0.88:
        gain *= 0.8
    units = 10.0 ** rng.uniform(-2, 2, (channels, 1))
    root = units * (np.eye(channels) + 0.5 * np.tril(rng.standard_normal((channels, channels)), -1))
    return Innovations(
        transition=transition,
        gain=gain / units.T,
        design=units * design,
        noise_cov=root @ root.T,
        state_input=rng.standard_normal((states, inputs)),
        obs_input=units * rng.standard_normal((channels, inputs)),
    )
