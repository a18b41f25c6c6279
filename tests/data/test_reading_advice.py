"""The reader advises only options with which it has read the file."""

import ast
import re
from pathlib import Path

import numpy as np
import pytest

from bayesss.data import reading
from bayesss.data.reading import table
from bayesss.data.reading.options import Options
from tests.data.files import follow, load

#: Lines, the cause that is named, and each piece of advice with the first row that it gives.
ADVICE = {
    "a word for a gap": (
        "a,b / 1.5,2 / x,9 / 0.2,4 / y,1",
        "'x' on line 3",
        [({"missing": ["x", "y"]}, [1.5, 2]), ({"columns": "b"}, [2])],
    ),
    "the only column": ("a / 1.5 / 0.7 / x / 0.2", "'x'", [({"missing": "x"}, [1.5])]),
    "two doubts": (
        "a;b / 1,234;7 /  / 5,678;2 / ; / 2,500;9",
        "ambiguous",
        [
            ({"decimal": mark, "empty_rows": rows}, [value, 7])
            for mark, value in ((".", 1234), (",", 1.234))
            for rows in ("gap", "skip")
        ],
    ),
    "no option helps": ("date,a / 2020-01-01,1.5 / 2020-01-32,2.5 / 2020-01-03,0.5", "valid", []),
    "an option that meets a fault": (
        "a,a / 1.5,2.5 / 0.5,x1 / 0.2,x2 / 1,x3 / 9,x4 / 2,x5 / 4,x6",
        "named 'a'",
        [],
    ),
    "an option that leads nowhere": (
        "a,a / 2020-01-01,1.5 / 2020-01-32,2 / 2020-01-03,1",
        "named",
        [],
    ),
    "a strange delimiter": (
        "a~b / 1.5~2 / 0.5~7",
        "No rows|number",
        [({"delimiter": "~"}, [1.5, 2])],
    ),
    "a repeated time": (
        "time,a / 1,5.5 / 2,1.5 / 2,2.5 / 3,0.5 / 4,0.1",
        "repeated on line 4",
        [({"time": False}, [1, 5.5])],
    ),
    "times out of order": (
        "time,a / 3.5,5.5 / 1.25,1.5 / 2,2.5",
        "not ordered",
        [({"time": "time"}, [1.5]), ({"time": False}, [3.5, 5.5])],
    ),
    "a counter": (
        "date,n,a / 2020-01-01,1,.5 / 2020-01-02,2,.1 / 2020-01-03,3,.9 / 2020-01-04,4,.2",
        "counts rows",
        [({"columns": ["n", "a"]}, [1, 0.5])],
    ),
}


@pytest.mark.parametrize("name", ADVICE)
def test_advice_is_followed_to_the_right_values(tmp_path, name):
    lines, cause, expected = ADVICE[name]
    found = follow(tmp_path, lines, cause)
    assert [(options, list(frame.iloc[0])) for options, frame in found] == expected


def test_advice_keeps_the_marks_already_given(tmp_path):
    [(options, frame)] = follow(tmp_path, "a / 1.5 / x / 0.2 / y / 0.7", "'y'", missing="x")
    assert options == {"missing": ["x", "y"]}
    np.testing.assert_equal(frame["a"].to_numpy(), [1.5, np.nan, 0.2, np.nan, 0.7])


def test_a_notice_costs_one_short_reading_more(tmp_path, monkeypatch):
    lengths, find = [], table.find_table
    monkeypatch.setattr(
        table, "find_table", lambda grid, o: lengths.append(len(grid.cells)) or find(grid, o)
    )
    _, notices = load(tmp_path, ["a,b", "-999,-999", *["1.5,0.5", "0.2,0.7"] * 4000])
    assert notices.count('missing="-999"') == 2 and lengths == [8002, 5000]


def test_no_message_spells_out_an_option_that_was_not_tried():
    spelt = re.compile(rf"\b({'|'.join(Options.__dataclass_fields__)})=([\"\[F\d]|$)")
    for path in Path(reading.__file__).parent.glob("[a-z]*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Constant) and isinstance(node.value, str):
                assert not spelt.search(node.value), (path.name, node.value)
