"""SIPPY's and pyOMA2's side of `benchmarks.plants`, which runs it in an environment of its own.

Usage: ``python plant_peer.py METHOD IN.npz OUT.npz``. The first file holds ``y`` and, as the method
needs them, ``u``, ``fs``, ``orders`` (the least and the most) and ``horizon``.
"""

import sys
import time
import warnings

import numpy as np


def n4sid(y, u, orders, horizon):
    """SIPPY's N4SID with feedthrough, at the order of least AIC, as a pulse response."""
    from sippy_unipi import system_identification

    low, high = map(int, orders)
    order = {"SS_fixed_order": low} if low == high else {"IC": "AIC", "SS_orders": [low, high]}
    past = {"SS_f": int(horizon), "SS_p": int(horizon)}
    began = time.process_time()
    found = system_identification(y.T, u.T, "N4SID", SS_D_required=True, **past, **order)
    seconds, pulse, state = time.process_time() - began, [found.D], found.B
    for _ in range(8191):
        pulse.append(found.C @ state)
        state = found.A @ state
    return {"pulse": np.array(pulse), "order": len(found.A), "seconds": seconds}


def ssi(y, fs, orders, horizon):
    """pyOMA2's covariance-driven SSI, with its variances: the poles of every order."""
    from pyoma2.algorithms.ssi import SSI
    from pyoma2.setup.single import SingleSetup

    began = time.process_time()
    method = SSI(name="ssi", method="cov", br=int(horizon), ordmax=int(orders[1]), calc_unc=True)
    setup = SingleSetup(y, float(fs))
    setup.add_algorithms(method)
    setup.run_all()
    poles = {"frequency": method.result.Fn_poles.T, "damping": method.result.Xi_poles.T}
    return poles | {"order": orders[1], "seconds": time.process_time() - began}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    np.savez(sys.argv[3], **{"n4sid": n4sid, "ssi": ssi}[sys.argv[1]](**np.load(sys.argv[2])))
