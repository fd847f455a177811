"""<synface-face> and its npm package, in Chromium."""

import base64
import json
import shutil
import subprocess
import sys

import numpy as np
import pytest
import soundfile
from playwright.sync_api import expect

from synface.animation.avatars.avatar import find_rig
from synface.animation.avatars.model import read_model
from synface.cli.main import main
from synface.web.files import CLIENT
from tests.animation.avatars.test_mouth import CHOICES, NAMINGS
from tests.harness.browser import Site, node_modules, serve_cdn_locally
from tests.harness.processes import Process, Server, free_port, wait_for
from tests.heads import ARKIT, VOWELS, dark_share, head, saved, with_binary_vowels
from tests.helpers import EXAMPLES
from tools.assets.make_names import names_text

CALL_ON_EACH = """async ([file, name, rows]) => {
  const module = await import(`/synface/web/client/${file}`);
  return rows.map(module[name]);
}"""
FIND_RIGS = """async (models) => {
  const { findRig } = await import("/synface/web/client/fit.js");
  const { loadModel } = await import("/synface/web/client/model.js");
  const renderer = new (await import("three")).WebGLRenderer();
  const bytesOf = (text) => Uint8Array.from(atob(text), (c) => c.charCodeAt(0)).buffer;
  const load = (text) => loadModel(bytesOf(text), renderer);
  return (await Promise.all(models.map(load))).map(({ shapes }) => findRig(shapes));
}"""
TYPED = """
import { connect, follow, type Weights } from "synface";
import "synface/face";
const speaker = await connect("ws://x", { alive: true, onWeights: (w: Weights) => w.jawOpen + 1 });
speaker.speak(new Int16Array(1));
const face = document.querySelector("synface-face")!;
follow(face.show).receive({});
await face.listen("synface.onnx");
// @ts-expect-error
face.speak("words");
"""


@pytest.fixture
def site(tmp_path, speech, page):
    """Its voice.wav is on the right channel alone."""
    soundfile.write(tmp_path / "voice.wav", np.c_[0 * speech, speech], 16_000)
    serve_cdn_locally(page)
    with Site(tmp_path) as running:
        yield running


def example(page, site, port):
    page.goto(f"{site.origin}/examples/face.html?server={port}")
    page.click("synface-face")
    return page.locator("synface-face")


def speaks(page):
    shapes = set()
    wait_for(lambda: shapes.add(page.get_attribute("#gap", "d")) or len(shapes) > 15, "lips")


def test_it_reconnects_and_plays_a_file_twice(page, site, tmp_path):
    message, port = page.locator("synface-face [role=alert]"), free_port()
    example(page, site, port)
    for _ in range(2):
        expect(message).to_contain_text("synface")
        with Server("websocket", "--allow-origin", site.origin, "--listen", f"127.0.0.1:{port}"):
            expect(message).to_be_hidden()
            page.set_input_files("#file", tmp_path / "voice.wav")
            speaks(page)
            page.click("#stop")


def test_models_move_or_it_says_why_not(page, site, tmp_path):
    with Server("websocket", "--allow-origin", site.origin) as server:
        face = example(page, site, server.port)
        face.evaluate("face => face.removeAttribute('server')")
    outside = head(change=lambda d: d.update(images=[{"uri": "voice.wav"}]))
    for data, cause in (head([]), "no mouth"), (head()[:900], "damaged"), (outside, "another file"):
        page.set_input_files("#avatar", {"name": "me.glb", "mimeType": "", "buffer": data})
        expect(face.locator("[role=alert]")).to_contain_text(cause)
    page.set_input_files("#avatar", saved(tmp_path / "me.glb", [f"a.{n}" for n in ARKIT], scale=50))
    page.wait_for_selector("canvas")
    weights = "face.model.getObjectByName('Mouth').morphTargetInfluences"
    blink = f"{weights}[{ARKIT.index('eyeBlinkLeft')}]"
    face.evaluate(f"face => ({blink} = 0.7, face.show({{viseme_aa: 0.65, viseme_PP: 0}}))")
    wait_for(lambda: dark_share(face) > 0.02, "an open mouth")
    assert face.evaluate(f"face => {blink}") == 0.7


def test_it_needs_no_server_with_the_onnx_file(page, site, tmp_path):
    assert main(["onnx", "--rig", "arkit", "-o", str(model := tmp_path / "synface.onnx")]) == 0
    face = example(page, site, site.server_port)
    page.set_input_files("#model", tmp_path / "voice.wav")
    page.click("#microphone")
    expect(face.locator("[role=alert]")).to_contain_text("not a file that `synface onnx` wrote")
    rest = page.get_attribute("#gap", "d")
    page.set_input_files("#model", model)
    page.click("#microphone")
    speaks(page)
    page.click("#stop")
    expect(page.locator("#gap")).to_have_attribute("d", rest)


def test_a_browser_finds_the_rig_that_python_does(page, site):
    assert (CLIENT / "names.js").read_text("utf-8") == names_text(), "run tools.assets.make_names"
    example(page, site, site.server_port)
    models = [head(names) for names, *_ in NAMINGS] + [data for data, _ in CHOICES]
    rigs = page.evaluate(FIND_RIGS, [base64.b64encode(data).decode() for data in models])
    for data, found in zip(models, rigs, strict=True):
        rig, _ = find_rig(read_model(data, "head"))
        assert found == {"mouth": rig.weights, "alive": rig.alive, "exclusive": rig.exclusive}


def test_it_turns_a_jaw_bone_and_shows_one_binary_vowel(page, site, tmp_path):
    face = example(page, site, site.server_port)
    face.evaluate("face => face.removeAttribute('server')")
    saved(tmp_path / "jaw.glb", [], jaw="Jaw")
    saved(tmp_path / "binary.vrm", VOWELS, 1, change=with_binary_vowels)
    face.evaluate("face => face.load('/jaw.glb').then(() => face.show({aa: 1, PP: 0}))")
    assert 0.2 < face.evaluate("face => face.model.getObjectByName('Jaw').rotation.x") < 0.36
    face.evaluate("face => face.load('/binary.vrm').then(() => face.show({aa: 0.2, E: 0.4}))")
    weights = "face => face.model.getObjectByName('Mouth').morphTargetInfluences.slice(0, 5)"
    wait_for(lambda: face.evaluate(weights) == [0, 0, 0, 1, 0], "the strongest vowel")


@pytest.mark.parametrize(("rig", "least"), [("channels", 0.999), ("arkit", 0.95), ("oculus", 0.8)])
def test_the_pose_is_read_back_from_a_rig(page, site, recognizer, speech, rig, least):
    page.goto(site.origin)
    frames = recognizer.lips(rig=rig).push(speech).frames
    weights = [frame.weights for frame in frames]
    found = page.evaluate(CALL_ON_EACH, ["channels.js", "channelsOf", weights])
    for name in ("jaw", "closure", "rounding", "lip_to_teeth"):
        pairs = np.array([(f.pose[name], own[name]) for f, own in zip(frames, found, strict=True)])
        assert np.corrcoef(pairs.T)[0, 1] > least and np.abs(np.diff(pairs)).mean() < 0.1, name


def test_the_packed_package_has_types_and_speaks_through_pipecats_client(page, site, tmp_path):
    def run(*command):
        return subprocess.check_output(command, cwd=project, timeout=600)

    project = shutil.copytree(EXAMPLES / "pipecat_client", tmp_path / "client")
    (tmp_path / "node_modules").symlink_to(modules := node_modules())
    (package := project / "node_modules/synface").mkdir(parents=True)
    (packed,) = json.loads(run("npm", "pack", "--json", CLIENT))
    run("tar", "xzf", packed["filename"], "--strip-components=1", "-C", package)
    (project / "use.ts").write_text(TYPED)
    options = "--noEmit --strict --target es2022 --module nodenext --skipDefaultLibCheck".split()
    run(modules / ".bin/tsc", *options, "--types", "node", "--skipLibCheck", "use.ts")
    run("node", "--input-type=module", "-e", "import 'synface/face'")
    bundle = "--bundle --format=esm --splitting --outdir=dist --log-level=error".split()
    run(modules / ".bin/esbuild", "main.js", *bundle)
    with Process(sys.executable, EXAMPLES / "pipecat_agent.py", port := free_port()) as agent:
        agent.expect("Starting websocket server")
        page.goto(f"{site.origin}/client/index.html?agent={port}")
        page.click("button")
        speaks(page)
