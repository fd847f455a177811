"""Model files: what version 1 stored opens, and damage is refused."""

import io
import json
import pickle
import zipfile

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import synface
from synface.recognition.model import BUNDLED_MODEL, load_model, save_model
from tests.helpers import FIXTURES, agreement, changes, hear

V1 = FIXTURES / "v1"


def rewritten(tmp_path, name, change):
    path = tmp_path / "changed.synface"
    with zipfile.ZipFile(V1 / "model.synface") as old, zipfile.ZipFile(path, "w") as new:
        for member in old.namelist():
            data = change(old.read(member)) if member == name else old.read(member)
            if data is not None:
                new.writestr(member, data)
    return path


def npy(array):
    np.save(out := io.BytesIO(), array)
    return out.getvalue()


def header(**fields):
    return lambda data: json.dumps(json.loads(data) | fields)


def test_the_bundled_model_is_small():
    assert BUNDLED_MODEL.stat().st_size <= 5_000_000


def test_a_version_1_model_still_hears_the_same(speech):
    decoder = {
        "delay": 2,
        "look_ahead": 2,
        "peek": 0,
        "penalty": 1,
        "dynamic": "static",
        "decide": "path",
    }
    decoder |= {"grammar_factor": 0, "acoustic_scale": 1, "prior_weight": 0, "rest_bonus": 0}
    recognizer = synface.Recognizer(model=V1 / "model.synface", config={"decoder": decoder})
    kept = json.loads((V1 / "model-changes.json").read_text())
    assert agreement(kept, changes(hear(recognizer, speech))) > 0.98


def test_saving_loses_nothing(tmp_path):
    save_model(load_model(BUNDLED_MODEL), tmp_path / "copy")
    copy, original = load_model(tmp_path / "copy"), load_model(BUNDLED_MODEL)
    assert copy.header == original.header
    np.testing.assert_equal(copy.arrays, original.arrays)


@pytest.mark.parametrize(
    ("name", "change", "cause"),
    [
        ("header.json", header(version=2), "newer synface"),
        ("header.json", header(format="other"), "not a synface model"),
        ("header.json", header(width=64), "must be finite and of shape"),
        ("header.json", header(delays=[1, 2]), "delays"),
        ("header.json", header(visemes={}), "viseme for each phone"),
        ("header.json", header(calibration={"50": [1]}), "calibration"),
        ("header.json", lambda _: None, "damaged"),
        ("input.weight.npy", lambda _: None, "input.weight"),
        ("input.bias.npy", lambda _: npy(np.full(32, np.nan)), "finite"),
        ("stay.npy", lambda data: npy(np.load(io.BytesIO(data)) + 1), "probabilities"),
    ],
)
def test_a_damaged_model_is_refused(tmp_path, name, change, cause):
    with pytest.raises(synface.SynfaceError, match=cause):
        synface.Recognizer(model=rewritten(tmp_path, name, change))


def test_loading_runs_no_code(tmp_path):
    class Trap:
        def __reduce__(self):
            return open, (str(tmp_path / "ran"), "w")

    (tmp_path / "pickled").write_bytes(pickle.dumps(Trap()))
    for path in (
        tmp_path / "pickled",
        rewritten(tmp_path, "stay.npy", lambda _: npy(np.array([Trap()]))),
    ):
        with pytest.raises(synface.SynfaceError, match="not a synface model"):
            load_model(path)
    assert not (tmp_path / "ran").exists()


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=150)
@given(st.floats(0, 1, exclude_max=True), st.integers(0, 255), st.booleans())
def test_any_damage_is_refused_or_harmless(tmp_path, where, flip, near_end):
    data = bytearray((V1 / "model.synface").read_bytes())
    at = -1 - int(where * 1200) if near_end else int(where * len(data))
    data[at] ^= flip
    (tmp_path / "m").write_bytes(data if flip else data[:at])
    try:
        model = load_model(tmp_path / "m")
    except synface.SynfaceError as error:
        assert str(tmp_path / "m") in str(error)
    else:
        whole = load_model(V1 / "model.synface")
        assert model.header == whole.header
        assert all((model.arrays[name] == array).all() for name, array in whole.arrays.items())
