import errno
import os
import sys
from contextlib import closing
from multiprocessing import get_context

import pytest

import glamkit as gk
from glamkit.core.support.journal import Journal


def opened(path, sync_seconds=0):
    return closing(Journal(path, noun="store", rival="another", writable=True, sync_seconds=sync_seconds))


def test_a_torn_line_stays_until_the_next_append(tmp_path):
    (tmp_path / "j").write_bytes(b"a\rb\n\nto")
    with opened(tmp_path / "j") as journal:
        assert [(line, journal.intact) for line in journal.lines()] == [(b"a\rb\n", 0), (b"\n", 4)]
        assert (journal.intact, journal.torn) == (5, b"to")
        assert journal.path.read_bytes() == b"a\rb\n\nto"
        journal.append(b"c\n")
        assert journal.path.read_bytes() == b"a\rb\n\nc\n"


@pytest.mark.parametrize(("sync_seconds", "while_open", "in_all"), [(0, 2, 3), (3600, 0, 1)])
def test_lines_are_synced_when_due_and_at_the_end(tmp_path, monkeypatch, sync_seconds, while_open, in_all):
    syncs = []
    monkeypatch.setattr(os, "fsync", syncs.append)
    with opened(tmp_path / "j", sync_seconds) as journal:
        journal.append(b"a\n")
        journal.append(b"b\n")
        assert len(syncs) == while_open
    assert len(syncs) == in_all


@pytest.mark.skipif(sys.platform == "win32", reason="Windows takes any such name for a user's home")
def test_a_name_may_start_with_a_tilde(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with opened("~old.runs"):
        assert (tmp_path / "~old.runs").exists()


@pytest.mark.skipif(sys.platform == "win32", reason="needs fork and locks")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_child_that_closes_the_journal_leaves_its_parent_the_lock(tmp_path):
    with opened(tmp_path / "j") as journal:
        child = get_context("fork").Process(target=journal.close)
        child.start()
        child.join()
        assert child.exitcode == 0
        with pytest.raises(gk.FileFormatError, match="in use by another"):
            opened(tmp_path / "j")


def test_a_file_system_without_fsync_loses_nothing(tmp_path, monkeypatch):
    def refuse(descriptor):
        raise OSError(errno.EINVAL, "Invalid argument")

    monkeypatch.setattr("os.fsync", refuse)
    runs = gk.simulate(lambda x, rng: rng.random(), [[0, 1, 2]], 3, store=tmp_path / "s")
    gk.campaigns.read(tmp_path / "s").to_csv(tmp_path / "runs.csv")
    assert repr(float(runs[1][-1])) in (tmp_path / "runs.csv").read_text()
