"""Every file that the package writes goes through ``atomic``."""

import errno
import os
import stat

import pytest

from bayesss.files import atomic


def write(path, text="new"):
    with atomic(path) as scratch:
        scratch.write_text(text)


def mode(path):
    return stat.S_IMODE(path.stat().st_mode)


@pytest.mark.parametrize("old", [0o600, 0o664, 0o444])
def test_a_file_keeps_its_mode_and_is_private_meanwhile(tmp_path, old):
    (path := tmp_path / "a").touch()
    path.chmod(old)
    with atomic(path) as scratch:
        scratch.write_text("new")
        assert mode(scratch) == 0o600
    assert (mode(path), path.read_text()) == (old, "new")


def test_a_new_file_has_the_usual_mode(tmp_path):
    write(tmp_path / "a")
    (tmp_path / "b").touch()
    assert mode(tmp_path / "a") == mode(tmp_path / "b")


def test_a_link_is_followed_even_to_a_file_that_is_yet_to_be(tmp_path):
    (tmp_path / "store").mkdir()
    (link := tmp_path / "latest").symlink_to("store/a")
    for text in ("first", "second"):
        write(link, text)
        assert link.is_symlink() and (tmp_path / "store/a").read_text() == text


def test_a_pipe_is_written_to_and_not_replaced(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    with os.fdopen(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)) as reader:
        write(pipe)
        assert reader.read() == "new" and pipe.is_fifo()


@pytest.mark.parametrize("fault", [OSError(errno.ENOSPC, "No space left"), KeyboardInterrupt()])
def test_a_failure_leaves_the_old_file_and_no_part(tmp_path, fault):
    write(path := tmp_path / "a", "old")
    with pytest.raises(type(fault)) as caught, atomic(path) as scratch:
        scratch.write_text("half")
        raise fault
    assert [one.read_text() for one in tmp_path.iterdir()] == ["old"]
    if isinstance(fault, OSError):
        assert caught.value.errno == errno.ENOSPC and str(path) in str(caught.value)


def test_a_place_that_cannot_hold_a_file_is_named(tmp_path):
    (tmp_path / "lost").symlink_to("absent/a")
    (tmp_path / "loop").symlink_to("loop")
    causes = {"absent/a": "absent does not", "lost": "absent does not", "loop": "circle"}
    for name, cause in (causes | {".": "is a folder"}).items():
        with pytest.raises(OSError, match=cause):
            write(tmp_path / name)
