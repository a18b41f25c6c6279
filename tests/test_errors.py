import pytest

import bayesss as bs
from bayesss.errors import notify, together


def test_notices_come_together_once_at_the_line_of_the_caller():
    with pytest.warns() as caught, together():
        notify("First.")
        with together():
            notify("Slow.", bs.ConvergenceWarning)
            notify("Second.")
            notify("First.")
    assert [(w.category, str(w.message), w.filename) for w in caught] == [
        (bs.DataWarning, "First.\nSecond.", __file__),
        (bs.ConvergenceWarning, "Slow.", __file__),
    ]


def test_an_error_does_not_hide_the_notices_before_it():
    with pytest.warns(bs.DataWarning, match="First"), pytest.raises(bs.DataError), together():
        notify("First.")
        raise bs.DataError("Then this.")
