import errno
import os
import signal
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
import pandas as pd
import psutil
import pytest

from bayesss.errors import DataWarning
from bayesss.evaluation.many import fit_many
from bayesss.models.smooth_ar.model import SmoothAR
from tests.support import short_runs

MODEL = SmoothAR(order=2)
QUICK = {"chains": 2, "draws": 50, "tune": 50, "seed": 1, "progressbar": False}
SERIES = {f"s{i}": np.random.default_rng(i).normal(size=60 + i) for i in range(6)}


@pytest.fixture(scope="module")
def serial():
    return fit_many(MODEL, SERIES, workers=1, **QUICK)


def assert_same(fits, expected):
    assert set(fits) == set(expected)
    assert all(fits[key].posterior.equals(expected[key].posterior) for key in expected)


def dying(length, flag=None):
    """A model whose worker dies on the series of this length; only once, given a flag file."""

    @dataclass(frozen=True, kw_only=True, repr=False)
    class Dying(SmoothAR):
        def fit(self, y, **options):
            if y.length == length and not (flag and flag.exists()):
                if flag:
                    flag.touch()
                os._exit(1)
            return SmoothAR(order=2).fit(y, **options)

    return Dying()


@short_runs
def test_seeds_follow_the_key_and_not_the_schedule(serial):
    with ThreadPoolExecutor(3) as pool:
        assert_same(fit_many(MODEL, dict(reversed(SERIES.items())), executor=pool, **QUICK), serial)
    twins = fit_many(
        MODEL, pd.DataFrame(dict.fromkeys(["s0", "x"], SERIES["s0"])), workers=1, **QUICK
    )
    np.testing.assert_array_equal(twins["s0"].posterior["ar"], serial["s0"].posterior["ar"])
    assert (twins["s0"].posterior["ar"].values != twins["x"].posterior["ar"].values).all()


@short_runs
def test_bad_series_are_reported_by_key_and_spoil_no_other(serial):
    series = {"flat": np.ones(50), **SERIES, "text": ["a", "b"]}
    with pytest.warns(DataWarning, match="2 of 8 series failed.*'flat'"):
        fits = fit_many(MODEL, series, workers=1, **QUICK)
    assert_same(fits, serial)
    assert "constant" in fits.errors["flat"] and "flat" not in fits
    assert list(fits.summary().index) == list(series)
    with pytest.raises(KeyError, match="constant"):
        fits["flat"]


@short_runs
def test_local_processes_lose_only_the_series_that_kills_one(serial):
    series = {"fatal": np.arange(99.0), "s0": SERIES["s0"]}
    with pytest.warns(DataWarning, match="'fatal': The worker died"):
        fits = fit_many(dying(99), series, workers=2, **QUICK)
    assert_same(fits, {"s0": serial["s0"]})


@short_runs
def test_a_dask_cluster_equals_serial_and_survives_a_lost_worker(serial, tmp_path):
    distributed = pytest.importorskip("distributed")
    local = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "local_directory": str(tmp_path),
    }
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        distributed.Client(cluster) as client,
    ):
        before = set(client.run(os.getpid).values())
        fits = fit_many(dying(62, tmp_path / "died"), SERIES, executor=client, **QUICK)
        assert before - set(client.run(os.getpid).values())
    assert not fits.errors
    assert_same(fits, serial)


@short_runs
def test_an_interrupted_study_resumes(serial, tmp_path, monkeypatch):
    fit, calls = SmoothAR.fit, []

    def interrupted(self, y, **options):
        calls.append(y.length)
        if len(calls) == 4:
            raise KeyboardInterrupt
        return fit(self, y, **options)

    monkeypatch.setattr(SmoothAR, "fit", interrupted)
    options = {"workers": 1, "folder": tmp_path} | QUICK
    with pytest.raises(KeyboardInterrupt):
        fit_many(MODEL, SERIES, **options)
    next(tmp_path.glob("s1_*.nc")).write_bytes(b"damaged")
    assert_same(fit_many(MODEL, SERIES, **options), serial)
    assert calls[4:] == [61, 63, 64, 65]
    # Other data, another model or another seed must not be answered from the folder.
    fit_many(MODEL, {"s0": 2 * SERIES["s0"]}, **options)
    fit_many(SmoothAR(order=3), {"s0": SERIES["s0"]}, **options)
    fit_many(MODEL, {"s0": SERIES["s0"]}, **options | {"seed": 2})
    assert calls[8:] == [60] * 3


@short_runs
def test_any_key_gets_its_own_file_in_the_folder(tmp_path):
    series = dict.fromkeys(["../a", "A", ("a", 1)], SERIES["s0"])
    fits = fit_many(
        MODEL, series, exog=np.arange(60.0) % 7, workers=1, folder=tmp_path / "out", **QUICK
    )
    assert set(fits.summary()["file"]) == set((tmp_path / "out").iterdir())
    assert [fit.data.n_inputs for fit in fits.values()] == [1, 1, 1]


def test_bad_arguments_fail_before_any_fit():
    with pytest.raises(TypeError, match="drawz"):
        fit_many(MODEL, SERIES, drawz=5)
    with pytest.raises(TypeError, match="enumerate"):
        fit_many(MODEL, list(SERIES.values()))


@short_runs
def test_an_unwritable_folder_is_named_before_any_fit(serial, tmp_path, monkeypatch):
    def read_only(**_):
        raise OSError(errno.EROFS, "Read-only file system")

    options, done = {"workers": 1, "folder": tmp_path} | QUICK, {"s0": SERIES["s0"]}
    fit_many(MODEL, done, **options)
    monkeypatch.setattr(SmoothAR, "fit", lambda *_, **__: pytest.fail("a series was fitted"))
    monkeypatch.setattr(tempfile, "TemporaryFile", read_only)
    with pytest.raises(OSError, match=f"{tmp_path} cannot be written to"):
        fit_many(MODEL, SERIES, **options)
    assert_same(fit_many(MODEL, done, **options), {"s0": serial["s0"]})
    with pytest.raises(OSError, match="out cannot be made"):
        fit_many(MODEL, SERIES, **options | {"folder": next(tmp_path.iterdir()) / "out"})


STUDY = """
import os, pathlib, sys, time, bayesss as bs

class Endless(bs.SmoothAR):
    def fit(self, y, folder=sys.argv[1], **options):
        pathlib.Path(folder, str(os.getpid())).touch()
        time.sleep(120)

bs.fit_many(Endless(), dict.fromkeys("ab", [1.0, 3.0, 2.0]), workers=2, progressbar=False)
"""


def test_workers_end_with_a_study_that_is_terminated(tmp_path):
    def comes_true(condition, seconds):
        deadline = time.monotonic() + seconds
        while not condition() and time.monotonic() < deadline:
            time.sleep(0.05)
        return condition()

    def is_alive(process):
        try:
            return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    with psutil.Popen([sys.executable, "-c", STUDY, tmp_path]) as study:
        comes_true(lambda: len(list(tmp_path.iterdir())) == 2 or study.poll() is not None, 90)
        children = study.children(recursive=True)
        study.send_signal(signal.SIGTERM)
        ended = comes_true(lambda: not any(map(is_alive, children)), 20)
        for child in filter(is_alive, children):
            child.kill()
    workers = {int(path.name) for path in tmp_path.iterdir()}
    assert len(workers) == 2 and workers <= {child.pid for child in children} and ended
