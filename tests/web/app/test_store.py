"""What the app keeps: the user's own configuration file, and copies of their avatars."""

from contextlib import closing
from dataclasses import replace

import pytest

from synface.errors import SynfaceError
from synface.web.app.instance import Instance
from synface.web.app.store import Store
from synface.web.app.uploads import safe_name

MINE = """# For streaming
latency_ms: 80  # OBS delays the sound to match
lips:
  # calmer
  smoothing: 1.5
"""


@pytest.fixture
def store(tmp_path):
    (tmp_path / "mine.yaml").write_text(MINE)
    return Store(tmp_path / "mine.yaml")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_comments_and_keys_added_meanwhile_are_kept(store, encoding):
    before = store.load()
    store.path.write_text(MINE + "fps: 30  # by hand\n", encoding, newline="\r\n")
    store.save(before, replace(before, lips=replace(before.lips, intensity=1.2)))
    text, after = store.path.read_text(), store.load()
    assert all(line in text for line in [*MINE.splitlines(), "fps: 30  # by hand"])
    assert (after.lips.intensity, after.lips.smoothing, after.fps) == (1.2, 1.5, 30)


@pytest.mark.parametrize("device", ["Micro\xa0USB", "yes", "1.10", "Line: #2", "マイク"])
def test_a_microphones_name_is_kept(store, device):
    store.save(store.load(), replace(store.load(), device=device))
    assert store.load().device == device


def test_a_read_only_or_broken_file_is_left_alone(store):
    before = store.load()
    store.path.chmod(0o444)
    with pytest.raises(SynfaceError, match="read-only"):
        store.save(before, replace(before, fps=24))
    assert store.path.read_text() == MINE
    store.path.chmod(0o644)
    store.path.write_text("lips: [")
    with pytest.raises(SynfaceError, match="no longer valid"):
        store.save(before, replace(before, fps=24))
    assert store.path.read_text() == "lips: ["


def test_what_a_killed_app_left_is_cleared_and_nothing_else(store):
    whole, in_use, cut_off = (store.new_upload_folder() for _ in range(3))
    store.mark_complete(whole)
    (partial := store.path.with_name(".mine.yaml.1234.part")).touch()
    store.clear_unfinished(replace(store.load(), mouths=str(in_use)))
    assert sorted(whole.parent.iterdir()) == sorted([whole, in_use])
    assert not cut_off.exists() and not partial.exists()


def test_a_name_keeps_its_marks():
    assert safe_name("C:\\me\\नमस्ते.vrm") == "नमस्ते.vrm"


def test_a_second_app_finds_the_first_until_that_ends(store):
    with closing(Instance(store.path)) as first, closing(Instance(store.path)) as second:
        assert first.claim() is None
        first.announce("http://127.0.0.1:1234/")
        assert second.claim() == "http://127.0.0.1:1234/"
        first.close()
        assert second.claim() is None
