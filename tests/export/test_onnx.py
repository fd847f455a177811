import numpy as np
import onnxruntime
import pytest
import soundfile
import torch
from playwright.sync_api import expect

import synface
from bench.onnx import ARKIT, against_python, outputs
from synface.cli.main import main
from synface.phones import VISEMES
from synface.recognition.features import make_front_end, push_audio
from synface.recognition.model import load_model
from synface.training.export import import_weights
from synface.training.network import TorchNetwork
from synface.training.recipe import NetworkShape
from tests.harness.browser import serve_cdn_locally
from tests.harness.processes import wait_for
from tests.helpers import EXAMPLES, FIXTURES, changes, hear, track
from tests.scenes import at_level, from_afar, one_after_another, then_television


def exported(folder, *options):
    path = folder / "synface.onnx"
    assert main(["onnx", "-o", str(path), *map(str, options)]) == 0
    return path


def probabilities(path, *clips):
    """(frames, clips, visemes)"""
    session = onnxruntime.InferenceSession(path)
    state, found = np.zeros((len(clips), session.get_inputs()[1].shape[1]), np.float32), []
    for start in range(0, len(clips[0]) - 159, 160):
        audio = np.stack([clip[start : start + 160] for clip in clips])
        visemes, state = session.run(["visemes", "next_state"], {"audio": audio, "state": state})
        found.append(visemes)
    return np.array(found)


@pytest.mark.parametrize("latency", [10, 50, 60, 300])
def test_it_agrees_with_the_engine_at_the_stated_delay(tmp_path, speech, latency):
    found = probabilities(exported(tmp_path, "--latency", latency), speech, 0 * speech)
    assert found.sum(axis=2) == pytest.approx(1, abs=1e-4) and found.min() > -1e-6
    assert (found[:, 1].argmax(axis=1) == 0).mean() > 0.99
    best, delay = np.array(VISEMES)[found[:, 0].argmax(axis=1)], latency // 10 - 1
    engine = track(changes(hear(synface.Recognizer(latency), speech)), len(best))
    agreements = [(best[d:] == engine[: len(best) - d]).mean() for d in range(32)]
    assert np.argmax(agreements) == delay and max(agreements) > 0.88


def test_its_numbers_are_torchs_for_another_model(tmp_path, speech):
    model = load_model(FIXTURES / "v1/model.synface")
    header = model.header
    network = TorchNetwork(NetworkShape(header.width, header.blocks, header.delays), header.outputs)
    import_weights(network, model)
    features = torch.from_numpy(push_audio(make_front_end(), speech + np.float32(0.05))[0])
    logits = network(features[:, None], network.zero_state(1))[0][0][:, 0, : header.states]
    phones = logits.softmax(1).detach().numpy().reshape(len(features), -1, 3).sum(axis=2)
    wanted = phones @ np.eye(15)[[VISEMES.index(header.visemes[p]) for p in header.phones]]
    options = "--model", FIXTURES / "v1/model.synface", "--latency", 10, "--gate", 0
    path = exported(tmp_path, *options)
    assert np.abs(probabilities(path, speech + np.float32(0.05))[:, 0] - wanted).max() < 0.01


def test_a_rig_adds_weights_that_follow_pythons(tmp_path, speech, recognizer):
    plain = probabilities(exported(tmp_path), speech[:16_000])
    path = exported(tmp_path, "--rig", "arkit")
    facts = onnxruntime.InferenceSession(path).get_modelmeta().custom_metadata_map
    assert facts["weights"].split() == ARKIT.names
    assert probabilities(path, speech[:16_000]) == pytest.approx(plain, abs=1e-5)
    correlation, shut = against_python(path, recognizer, [speech])
    assert correlation > 0.93 and shut >= 90
    noise = np.random.default_rng(0).normal(0, 0.02, 48_000).astype(np.float32)
    resting = np.vstack(outputs(path, [noise, 0 * noise], "weights"))
    assert (resting.max(axis=1) > 0.05).mean() < 0.02


def test_other_rigs_latencies_and_models(tmp_path, speech, command):
    usual, late = (
        outputs(exported(tmp_path, "--rig", "vrm1", "--latency", ms), [speech], "weights")[0]
        for ms in (50, 100)
    )
    assert usual.shape[1] == 5 and late[5:] == pytest.approx(usual[:-5], abs=1e-4)
    path = exported(tmp_path, "--rig", "pose", "--model", FIXTURES / "v1/model.synface")
    assert np.isfinite(outputs(path, [speech], "weights")[0]).all()
    code, _, err = command("onnx", "--rig", "rhubarb", "-o", path)
    assert code == 1 and "a rig of weights" in err


def test_the_example_page_needs_no_server(page, tmp_path, speech):
    serve_cdn_locally(page)
    soundfile.write(sound := tmp_path / "voice.wav", speech, 16_000)
    page.goto((EXAMPLES / "onnx.html").as_uri())
    page.set_input_files("#model", sound)
    expect(page.locator("#status")).to_contain_text("not an ONNX file")
    page.set_input_files("#model", exported(tmp_path))
    expect(page.locator("#status")).to_have_text("Ready.")
    page.click("canvas")
    seen = set()
    for begin in (lambda: page.set_input_files("#file", sound), lambda: page.click("#microphone")):
        begin()
        seen.clear()
        wait_for(
            lambda: seen.add(page.get_attribute("#mouth", "data-viseme")) or len(seen) > 8, "lips"
        )
    expect(page.locator("#status")).to_have_text("Listening.")
    page.click("#stop")
    expect(page.locator("#mouth")).to_have_attribute("data-viseme", "sil")


@pytest.mark.parametrize("options", [[], ["--latency", 100], ["--gate", 0, "--threshold", -35]])
def test_its_mouth_follows_only_the_near_speaker(tmp_path, speech, options):
    audio, start = then_television(speech)
    later = slice(round(100 * start), None)
    path = exported(tmp_path, "--rig", "pose", *options)
    (visemes,), (weights,) = (outputs(path, [audio], name) for name in ("visemes", "weights"))
    assert visemes[later, 0].min() > 0.999 and weights[later].max() < 0.02
    assert (visemes[:, 0] < 0.5).sum() > 700
    ungated = outputs(exported(tmp_path, "--rig", "pose", "--gate", 0), [audio], "weights")[0]
    assert ungated[later].max() > 0.3


def test_its_gate_is_the_engines(tmp_path, speech):
    other = at_level(from_afar(speech, 3), -36)  # a doubtful case, on which the gate comes and goes
    audio, _ = one_after_another(at_level(speech, -26), other, at_level(speech, -40))
    shown = outputs(exported(tmp_path, "--gate", 0.9), [audio], "visemes")[0]
    heard = track(changes(hear(synface.Recognizer(config={"gate": 0.9}), audio)), len(shown))
    assert ((shown[:, 0] > 0.5) == (heard == "sil")).mean() > 0.95
