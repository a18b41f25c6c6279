from concurrent.futures import ThreadPoolExecutor

import pytest
import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be found)
from threadpoolctl import threadpool_info, threadpool_limits

from bayesss.parallel import serial_blas


def blas_threads():
    return {one["num_threads"] for one in threadpool_info() if one["user_api"] == "blas"}


def test_blas_is_serial_until_its_last_user_leaves_and_is_then_as_it_was():
    original = blas_threads()
    # The pools' threads live on after their work, as those of a study do.
    with ThreadPoolExecutor(1) as one, ThreadPoolExecutor(1) as other:
        with threadpool_limits(3, "blas"):
            first, second = serial_blas(), serial_blas()
            one.submit(first.__enter__).result()
            other.submit(second.__enter__).result()
            one.submit(first.__exit__, None, None, None).result()
            assert other.submit(blas_threads).result() == {1}
            other.submit(second.__exit__, None, None, None).result()
            assert blas_threads() == {3}
        assert blas_threads() == original


def test_the_limit_is_lifted_after_an_error():
    with threadpool_limits(3, "blas"):
        with pytest.raises(ZeroDivisionError), serial_blas(), serial_blas():
            raise ZeroDivisionError
        assert blas_threads() == {3}
