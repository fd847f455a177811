"""Animated models and VRM Animations, read by Khronos's validator, three.js and three-vrm."""

import json
import shutil
import subprocess

import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st

import synface
from synface._support.bundled import DEMO
from synface.export.keyframes import needed_keys
from tests.harness.browser import Site, node_modules, serve_cdn_locally
from tests.heads import VOWELS, document, saved, with_eye_ranges

VALIDATE = """
const bytes = new Uint8Array(require("fs").readFileSync(process.argv[1]));
require("gltf-validator").validateBytes(bytes).then(({ issues }) =>
  console.log(JSON.stringify(issues.messages.filter((m) => !m.severity).map((m) => m.code))));
"""
# At each of `times`: every mesh's morph weights, and the head's rotation.
PLAY = """async ([model, animation, times]) => {
  const cdn = "https://cdn.jsdelivr.net/npm/@pixiv/three-vrm-animation@3.5.5/lib/";
  const [THREE, { GLTFLoader }, { MeshoptDecoder }, { VRMLoaderPlugin }, vrma] = await Promise.all([
    "three", "three/addons/loaders/GLTFLoader.js", "three/addons/libs/meshopt_decoder.module.js",
    "@pixiv/three-vrm", `${cdn}three-vrm-animation.module.js`].map((name) => import(name)));
  const loader = new GLTFLoader().setMeshoptDecoder(MeshoptDecoder);
  if (animation) {
    loader.register((parser) => new VRMLoaderPlugin(parser));
    loader.register((parser) => new vrma.VRMAnimationLoaderPlugin(parser));
  }
  const { scene, animations, userData: { vrm } } = await loader.loadAsync(model);
  const [given] = animation ? (await loader.loadAsync(animation)).userData.vrmAnimations : [];
  const mixer = new THREE.AnimationMixer(scene);
  mixer.clipAction(given ? vrma.createVRMAnimationClip(given, vrm) : animations.at(-1)).play();
  return times.map((time) => {
    mixer.setTime(time);
    vrm?.update(0);
    const seen = {};
    scene.traverse((part) => {
      for (const [name, n] of Object.entries(part.morphTargetDictionary ?? {}))
        seen[`${part.name} ${name}`] = part.morphTargetInfluences[n];
      if (/Head$/.test(part.name)) seen.yaw = part.rotation.reorder("YXZ").y;
      if (/Jaw/.test(part.name)) seen.jaw = part.rotation.x;
      if (part.name === "leftEye") seen.eye = part.rotation.reorder("YXZ").y;
    });
    return seen;
  });
}"""


def errors(path):
    command = "node", "-e", VALIDATE, path
    return json.loads(subprocess.check_output(command, cwd=node_modules(), timeout=120))


def play(page, folder, model, animation, frames):
    with Site(folder) as site:
        serve_cdn_locally(page)
        page.goto(f"{site.origin}/examples/face.html?server={site.server_port}")
        seen = page.evaluate(PLAY, [model, animation, [frame.time for frame in frames]])
    return {name: np.array([row[name] for row in seen]) for name in seen[0]}


def column(frames, name):
    return np.array([frame.weights[name] for frame in frames])


def test_a_glb_plays_what_synface_gives(command, page, tmp_path):
    def smiling(document):
        document["meshes"][2]["weights"] = [0, 0.5]

    model = saved(tmp_path / "head.glb", teeth=["jawOpen", "fangs"], change=smiling)
    assert (
        command(
            "export",
            DEMO,
            "--avatar",
            model,
            "--alive",
            "-o",
            out := tmp_path / "o.glb",
        )[0]
        == 0
    )
    frames = synface.animate(*soundfile.read(DEMO), "arkit", 60, None, alive=True)[:-1]
    seen = play(page, tmp_path, "/o.glb", None, frames)
    assert errors(out) == [] and np.all(seen["Teeth fangs"] == 0.5)
    for name in ("Mouth jawOpen", "Teeth jawOpen", "Mouth eyeBlinkLeft"):
        assert seen[name] == pytest.approx(column(frames, name.split()[1]), abs=0.013)
    assert seen["yaw"] == pytest.approx(np.radians(30) * column(frames, "headYaw"), abs=0.004)
    is_shut = np.array([frame.pose["closure"] == 1 for frame in frames])
    assert (
        is_shut.sum() > 10
        and np.abs(seen["Mouth jawOpen"] - seen["Mouth mouthClose"])[is_shut].max() < 1e-4
    )
    result, _ = document(out.read_bytes())
    keys = result["accessors"][result["animations"][0]["samplers"][0]["input"]]["count"]
    assert result["animations"][0]["name"] == "demo" and keys < 0.9 * len(frames)


@pytest.mark.parametrize("names", [[], ["V_Open", "V_Explosive", "Jaw_Open"]])
def test_a_jaw_bone_turns_and_shuts_for_a_p(command, page, tmp_path, names):
    model, out = saved(tmp_path / "head.glb", names, jaw="CC_Base_JawRoot"), tmp_path / "o.glb"
    assert command("export", DEMO, "--avatar", model, "-o", out)[0] == 0
    frames = synface.animate(*soundfile.read(DEMO), "arkit", 60, None)[:-1]
    teeth_gap = (column(frames, "jawOpen") - column(frames, "mouthClose")) / 0.65
    assert errors(out) == []
    seen = play(page, tmp_path, "/o.glb", None, frames)
    assert seen["jaw"] == pytest.approx(np.radians(20) * teeth_gap, abs=0.004)


def test_all_else_is_kept_and_recordings_add_up(command, tmp_path, clip):
    model, first, second = saved(tmp_path / "head.glb"), tmp_path / "1.glb", tmp_path / "2.glb"
    assert command("export", clip, "--avatar", model, "-o", first)[0] == 0
    other = shutil.copy(clip, tmp_path / "two.wav")
    assert command("export", clip, other, "--avatar", first, "-o", second)[0] == 0
    (before, old), (after, new) = document(first.read_bytes()), document(second.read_bytes())
    assert [a["name"] for a in after["animations"]] == [clip.stem, f"{clip.stem} 2", "two"]
    assert new.startswith(old) and errors(second) == []
    for key in before.keys() - {"buffers"}:
        kept = after[key][: len(before[key])] if isinstance(before[key], list) else after[key]
        assert kept == before[key]


def test_mistakes_lose_nothing(command, tmp_path, clip):
    data, out = (model := saved(tmp_path / "head.glb")).read_bytes(), tmp_path / "out.glb"
    for arguments, cause in (
        ((clip, "--avatar", model, "-o", model), "overwrite"),
        ((clip, "-o", out), "--avatar"),
        ((clip, tmp_path / "gone.wav", "--avatar", model, "-o", out), "was not written"),
    ):
        code, _, err = command("export", *arguments)
        assert code == 1 and cause in err and model.read_bytes() == data and not out.exists()


@pytest.mark.parametrize("vrm", [0, 1])
def test_a_vrma_plays_on_any_vrm(command, page, tmp_path, vrm):
    saved(tmp_path / "me.vrm", VOWELS, vrm)
    assert command("export", DEMO, "--alive", "-o", out := tmp_path / "line.vrma")[0] == 0
    frames = synface.animate(*soundfile.read(DEMO), "vrm1", 30, None, alive=True)[:-1]
    seen = play(page, tmp_path, "/me.vrm", "/line.vrma", frames)
    assert errors(out) == []
    extension = document(out.read_bytes())[0]["extensions"]["VRMC_vrm_animation"]
    expressions = extension["expressions"]["preset"].values()
    assert extension["lookAt"]["node"] < min(e["node"] for e in expressions)  # for UniVRM
    for shape, name in ("Fcl_MTH_A", "aa"), ("Fcl_MTH_U", "ou"), ("Fcl_EYE_Close", "blink"):
        assert seen[f"Mouth {shape}"] == pytest.approx(column(frames, name), abs=0.013)
    assert seen["yaw"] == pytest.approx(np.radians(30) * column(frames, "headYaw"), abs=0.004)


@pytest.mark.parametrize("vrm", [0, 1])
def test_the_eyes_keep_to_the_models_ranges_as_a_vrm_player_does(command, page, tmp_path, vrm):
    model = saved(tmp_path / "me.vrm", VOWELS, vrm, change=with_eye_ranges)
    for options in (["-o", tmp_path / "a.vrma"], ["--avatar", model, "-o", tmp_path / "a.glb"]):
        assert command("export", DEMO, "--alive", *options)[0] == 0
    frames = synface.animate(*soundfile.read(DEMO), "vrm1", 30, None)[:-1]
    theirs = play(page, tmp_path, "/me.vrm", "/a.vrma", frames)["eye"]
    ours = play(page, tmp_path, "/a.glb", None, frames)["eye"]
    assert np.ptp(ours) > 0.03 and ours == pytest.approx(theirs, abs=0.004)


def test_keys_do_not_depend_on_the_blocks_that_they_are_made_in(command, page, tmp_path, speech):
    soundfile.write(talk := tmp_path / "talk.wav", np.tile(speech, 4), 16_000)
    model = saved(tmp_path / "head.glb")
    assert command("export", talk, "--avatar", model, "-o", out := tmp_path / "o.glb")[0] == 0
    frames = synface.animate(*soundfile.read(talk), "arkit", 60, None)[1900:2200]
    seen = play(page, tmp_path, "/o.glb", None, frames)
    assert errors(out) == [] and len(frames) == 300
    assert seen["Mouth jawOpen"] == pytest.approx(column(frames, "jawOpen"), abs=0.013)


@pytest.mark.parametrize(
    "damage",
    [
        lambda d: d["nodes"][0]["children"].append(2),
        lambda d: d["nodes"][2]["children"].append(0),
        lambda d: d["accessors"][0].update(count=10**6),
        lambda d: d["accessors"][0].update(count=-4),
        lambda d: d["bufferViews"][0].update(byteOffset=-8),
    ],
    ids=["two parents", "a cycle", "too many", "too few", "before the data"],
)
def test_a_damaged_model_is_refused(command, tmp_path, clip, damage):
    model, out = saved(tmp_path / "head.glb", change=damage), tmp_path / "out.glb"
    code, _, err = command("export", clip, "--avatar", model, "-o", out)
    assert code == 1 and "damaged" in err and not out.exists()


@given(st.lists(st.sampled_from([0, 0.005, 0.3, 0.31, 1]), min_size=1, max_size=60))
def test_lines_between_the_kept_keys_stay_close(values):
    rows, frames = np.array(values, float)[:, None], np.arange(len(values))
    keep = needed_keys(rows, 0.012)
    assert np.interp(frames, frames[keep], rows[keep, 0]) == pytest.approx(values, abs=0.0121)


@pytest.mark.corpus
@pytest.mark.parametrize("name", ["brunette.glb", "valid.glb", "godette.vrm"])
def test_real_models_gain_no_error_and_play(command, page, tmp_path, avatars, clip, name):
    out = tmp_path / "out.glb"
    assert command("export", clip, "--avatar", avatars / name, "--alive", "-o", out)[0] == 0
    assert sorted(errors(out)) == sorted(errors(avatars / name))
    frames = synface.animate(np.zeros(28_000), 16_000, fps=10)
    assert sum(np.ptp(w) > 0.2 for w in play(page, tmp_path, "/out.glb", None, frames).values()) > 2
