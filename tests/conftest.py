import inspect
import re

import matplotlib
import pytest

from tests.shared.models import KINDS

matplotlib.use("agg")

#: Names the libraries that differ between the stacks, or pandas' time stamps, which differ too.
_DIFFERS = re.compile(
    r"\b(pm|pymc|pytensor|arviz|nutpie)\b"
    r"|\bpd\.(b?date_range|period_range|timedelta_range|to_datetime|Timestamp|DatetimeIndex)\b"
)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Mark as ``stack`` each test whose own code names what differs, unless it is slow."""
    for item in items:
        if not _is_slow(item) and _DIFFERS.search(inspect.getsource(item.function)):
            item.add_marker(pytest.mark.stack)


def _is_slow(item):
    """A long comparison, or a test of one of `KINDS`, whose samplers take minutes to compile."""
    parameters = item.callspec.params if hasattr(item, "callspec") else {}
    return item.get_closest_marker("reference") or str(parameters.get("kind")) in KINDS


@pytest.fixture(autouse=True)
def close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")
