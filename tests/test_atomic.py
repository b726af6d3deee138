import os
import stat
import subprocess
import sys
from pathlib import Path

import pytest

import fbdev
from fbdev.errors import InputError
from fbdev.support.atomic import replacing


def write(path, text, then=None):
    with replacing(path) as temporary:
        temporary.write_text(text)
        if then:
            raise then


def test_the_old_content_stays_until_the_block_ends(tmp_path):
    target = tmp_path / "plot.png"
    target.write_text("old")
    with replacing(target) as temporary:
        temporary.write_text("new")
        assert (temporary.parent, temporary.suffix) == (tmp_path, ".png")
        assert target.read_text() == "old"
    assert target.read_text() == "new"
    assert list(tmp_path.iterdir()) == [target]


def test_an_interruption_leaves_only_the_old_file(tmp_path):
    target = tmp_path / "out.csv"
    target.write_text("old")
    with pytest.raises(KeyboardInterrupt):
        write(target, "new", then=KeyboardInterrupt())
    assert target.read_text() == "old"
    assert list(tmp_path.iterdir()) == [target]


def test_a_full_disk_is_reported_with_the_name(tmp_path):
    with pytest.raises(InputError, match=r"out\.csv: No space"):
        write(tmp_path / "out.csv", "new", then=OSError(28, "No space left on device"))
    assert not list(tmp_path.iterdir())


def test_a_new_file_has_normal_permissions_and_an_old_one_keeps_its_own(tmp_path):
    normal, target = tmp_path / "normal", tmp_path / "target"
    normal.write_text("")
    write(target, "first")
    assert target.stat().st_mode == normal.stat().st_mode
    target.chmod(0o640)
    write(target, "second")
    assert stat.S_IMODE(target.stat().st_mode) == 0o640


def test_a_link_keeps_pointing_at_its_file(tmp_path):
    real, link = tmp_path / "real.csv", tmp_path / "link.csv"
    link.symlink_to(real)
    write(link, "new")
    assert link.is_symlink()
    assert real.read_text() == "new"


@pytest.mark.parametrize(("name", "cause"), [("no/out.csv", "does not exist"), (".", "a folder")])
def test_an_impossible_target_is_refused(tmp_path, name, cause):
    with pytest.raises(InputError, match=cause):
        write(tmp_path / name, "new")


def test_a_read_only_file_is_kept(tmp_path, monkeypatch):
    target = tmp_path / "out.csv"
    target.write_text("old")
    monkeypatch.setattr(os, "access", lambda *_: False)  # Root may write to any file.
    with pytest.raises(InputError, match="read-only"):
        write(target, "new")
    assert target.read_text() == "old"


def test_a_named_pipe_receives_the_content_and_stays_a_pipe(tmp_path):
    pipe = tmp_path / "pipe"
    os.mkfifo(pipe)
    with open(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)) as reader:
        write(pipe, "new")
        assert reader.read() == "new"
    assert pipe.is_fifo()


def test_redirected_standard_output_is_continued_in_order(tmp_path):
    script = (
        "from fbdev.support.atomic import replacing\n"
        "print('before')\n"
        "with replacing('/dev/stdout') as path: path.write_text('content\\n')\n"
        "print('after')"
    )
    log = tmp_path / "log"
    with log.open("w") as stdout:
        root = Path(fbdev.__file__).parents[1]
        subprocess.run([sys.executable, "-c", script], stdout=stdout, cwd=root, check=True)
    assert log.read_text() == "before\ncontent\nafter\n"
