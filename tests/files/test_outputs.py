"""Outputs behind links, under ~, under another spelling, and folders that are replaced whole or not at all."""

import errno
import json
import os
from pathlib import Path

import pytest

import snsqkd
from snsqkd.files.outputs import check_distinct, check_output, new_folder, write_text
from support import bench, datasets, refusal

OLD = {"a.csv": "old a", "b.csv": "old b", "manifest.json": "old manifest", "truth.csv": "old truth", "notes": "mine"}
NEW = {"a.csv": "new a", "b.csv": "new b", "c.csv": "new c", "manifest.json": "new manifest"}


def filled(folder, texts):
    Path(folder).mkdir(exist_ok=True)
    for name, text in texts.items():
        Path(folder, name).write_text(text)


def contents(folder):
    return {path.name: path.read_text() for path in Path(folder).iterdir()}


def replace(folder, stale=("truth.csv",)):
    with new_folder(folder, force=True, stale=stale) as stage:
        filled(stage, NEW)


@pytest.mark.parametrize("exists", [True, False])
def test_a_file_is_written_through_its_link(exists):
    filled("disk", {"real.txt": "old"} if exists else {})
    Path("latest.txt").symlink_to("disk/real.txt")
    write_text("latest.txt", "new", force=exists)
    assert Path("latest.txt").is_symlink() and contents("disk") == {"real.txt": "new"}
    assert "force=True" in refusal(write_text, "latest.txt", "newer", force=False)


def test_an_event_file_is_written_through_its_link():
    filled("disk", {"real.h5": "old"})
    Path("run.h5").symlink_to("disk/real.h5")
    result = snsqkd.run(bench(windows=1000), output="run.h5", force=True)
    assert Path("run.h5").is_symlink() and snsqkd.analyze("disk/real.h5") == result
    assert {str(path) for path in Path().rglob("*")} == {"run.h5", "disk", str(Path("disk/real.h5"))}


def test_links_that_lead_nowhere_are_refused():
    Path("circle").symlink_to("circle")
    Path("lost").symlink_to("unmounted/file")
    assert "in a circle" in refusal(write_text, "circle", "", force=True)
    assert "unmounted does not exist" in refusal(write_text, "lost", "", force=True)
    assert "cannot write" in refusal(write_text, "x" * 300, "", force=True)


def test_a_folder_and_the_files_in_it_are_written_through_their_links():
    filled("elsewhere", {"big.csv": "old a"})
    filled("real", {})
    Path("real/a.csv").symlink_to("../elsewhere/big.csv")
    Path("data").symlink_to("real")
    Path("later").symlink_to("not-yet")
    replace("data")
    replace("later")
    assert contents("real") == contents("not-yet") == NEW and contents("elsewhere") == {"big.csv": "new a"}
    assert all(Path(name).is_symlink() for name in ("data", "later", "real/a.csv"))


def test_stale_files_go_and_nothing_else_does():
    filled("data", OLD)
    Path("outside").write_text("mine")
    replace("data", ["truth.csv", "a.csv", "../outside", str(Path("outside").absolute()), "absent", "*"])
    assert contents("data") == NEW | {"notes": "mine"} and Path("outside").exists()


@pytest.mark.parametrize("error", [PermissionError(errno.EACCES, "Access is denied"), KeyboardInterrupt()])
@pytest.mark.parametrize("fatal", range(8))
def test_a_failure_at_any_move_leaves_the_old_folder(monkeypatch, fatal, error):
    filled("data", OLD)
    move, moves = Path.replace, []

    def failing(source, target):
        moves.append(source)
        if len(moves) == fatal + 1:
            assert fatal == 0 or not Path("data/manifest.json").exists(), "a kill here must not pass for complete"
            raise error
        return move(source, target)

    monkeypatch.setattr(Path, "replace", failing)
    with pytest.raises((OSError, KeyboardInterrupt), match=r"^$|cannot replace data.\w+\.\w+: .*Nothing in data was"):
        replace("data")
    assert contents("data") == OLD


def test_a_folder_in_a_files_place_stops_an_export_before_any_change(small_file):
    snsqkd.export(small_file, output="data", stop=1000)
    Path("data/counts.csv").unlink()
    before = contents("data")
    Path("data/counts.csv").mkdir()
    assert "counts.csv exists and is not a file" in refusal(snsqkd.export, small_file, output="data", force=True)
    Path("data/counts.csv").rmdir()
    assert contents("data") == before


def test_the_home_folder_is_expanded_in_every_path(monkeypatch):
    home = Path("home").absolute()
    home.mkdir()
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(home))
    snsqkd.save_scenario(bench(windows=1000), "~/link.toml")
    assert snsqkd.simulate("~/link.toml", output="~/a.h5") == home / "a.h5"
    result = snsqkd.run("~/link.toml", output="~/b.h5")
    assert snsqkd.analyze("~/a.h5") == result and datasets(home / "a.h5") == datasets(home / "b.h5")
    result.save("~/result.json")
    assert json.loads((home / "result.json").read_text()) == result.to_dict()
    snsqkd.export("~/a.h5", output="~/data")
    assert snsqkd.analyze("~/data/counts.csv", scenario="~/data/scenario.toml").counts == result.counts
    assert snsqkd.analyze("~/data").counts.heralded == result.counts.heralded
    assert snsqkd.distill("~/a.h5", output="~/keys").result.counts == result.counts
    assert snsqkd.ensemble("~/link.toml", output="~/runs.h5", runs=1, bins=2).output == str(home / "runs.h5")
    assert "named twice" in refusal(snsqkd.simulate, "~/link.toml", output=home / "link.toml", force=True)
    assert snsqkd.report("~/result.json", keys="~/keys", output="~/page.html") == home / "page.html"
    assert [path.name for path in Path().iterdir()] == ["home"]


def test_an_input_under_another_name_is_not_written_over():
    snsqkd.save_scenario(bench(windows=1000), "link.toml")
    os.link("link.toml", "LINK-2.TOML")
    Path("soft").symlink_to("link.toml")
    for name in ("LINK-2.TOML", "soft"):
        assert "named twice (also as link.toml)" in refusal(snsqkd.simulate, "link.toml", output=name, force=True)


def ignoring_case(stat):
    def look(path, **options):
        twins = (twin for twin in Path(path).parent.iterdir() if twin.name.lower() == Path(path).name.lower())
        return stat(next(twins, path), **options)

    return look


@pytest.mark.parametrize("exists", [True, False])
def test_the_file_system_decides_whether_case_matters(monkeypatch, exists):
    Path("probe").touch()
    filled(".", {"run.h5": ""} if exists else {})
    if not Path("PROBE").exists():
        check_distinct("RUN.H5", "run.h5")
        monkeypatch.setattr(os, "stat", ignoring_case(os.stat))
    assert "named twice" in refusal(check_distinct, "RUN.H5", "run.h5")
    check_distinct("RUN2.H5", "run.h5")


def test_a_folder_is_tried_and_not_asked_whether_it_is_writable(monkeypatch):
    """As on Windows, where `os.access` always says yes."""

    def denied(path):
        raise PermissionError(errno.EACCES, "Access is denied")

    check_output("fine.json", force=False)
    assert not list(Path().iterdir())
    monkeypatch.setattr(Path, "touch", denied)
    assert "cannot write out.json: its folder is read-only" in refusal(check_output, "out.json", force=False)


def test_a_name_that_cannot_be_looked_at_is_not_taken_for_a_free_one(monkeypatch):
    """As in Python 3.14, where these methods never raise."""
    for name, check in (("exists", os.path.exists), ("is_dir", os.path.isdir), ("is_file", os.path.isfile)):
        monkeypatch.setattr(Path, name, lambda path, check=check: check(path))
    assert "File name too long. Choose another" in refusal(check_output, "x" * 300, force=False)
