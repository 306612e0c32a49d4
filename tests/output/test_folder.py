import errno
import os

import pytest

import stochpop
from stochpop.output.folder import publish


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_a_rerun_removes_stale_files_of_its_own_and_no_others(tmp_path):
    publish(tmp_path, {"old.png": b"1", "edited.png": b"2", "report.json": b"3"})
    for name in ("edited.png", "notes.txt", "summary.csv"):
        (tmp_path / name).write_bytes(b"mine")
    published = publish(tmp_path, {"summary.csv": b"4", "report.json": b"5"})
    found = {name: content for name, content in contents(tmp_path).items() if name[0] != "."}
    mine = dict.fromkeys(["edited.png", "notes.txt", "summary.kept.csv"], b"mine")
    assert found == mine | {"summary.csv": b"4", "report.json": b"5"}
    assert published.moved_aside == [tmp_path / "summary.kept.csv"]


@pytest.mark.parametrize("writes", range(4))
def test_a_full_disk_leaves_the_earlier_results_whole(tmp_path, monkeypatch, writes):
    publish(tmp_path, {"stale.png": b"0", "a.csv": b"1", "report.json": b"2"})
    before, room = contents(tmp_path), iter(range(writes))

    def fsync(_):
        if next(room, None) is None:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", fsync)
    with pytest.raises(stochpop.RunError, match="No space"):
        publish(tmp_path, {"a.csv": b"3", "report.json": b"4"})
    assert contents(tmp_path) == before


def test_a_listing_cannot_point_outside_its_folder(tmp_path):
    publish(tmp_path, {"a.csv": b"1"})
    (tmp_path / "inner").mkdir()
    listing = (tmp_path / ".stochpop-files.json").read_text()
    (tmp_path / "inner" / ".stochpop-files.json").write_text(listing.replace("a.csv", "../a.csv"))
    publish(tmp_path / "inner", {"b.csv": b"2"})
    assert (tmp_path / "a.csv").exists()


def test_another_command_s_results_are_kept(tmp_path):
    stability = stochpop.save(stochpop.check_stability("logistic"), tmp_path, plot_format=None)
    before = {path.name: path.read_bytes() for path in stability}
    stochpop.save(stochpop.check_conditions("logistic"), tmp_path, plot_format=None)
    assert not (tmp_path / "equilibria.csv").exists()
    assert contents(tmp_path / "earlier-check-stability").items() > before.items()
