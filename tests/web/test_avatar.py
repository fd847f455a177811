"""3D avatars on the page, in headless Chromium."""

import subprocess
from contextlib import closing, contextmanager

import numpy as np
import pytest
from playwright.sync_api import expect

from synface.animation.avatars.avatar import load_avatar
from synface.animation.avatars.skeleton import Skeleton
from synface.pipeline.configuration import Config, View
from synface.pipeline.recognizer import pipeline_of
from synface.web.look import load_look
from synface.web.page import Page
from synface.web.setup import PageSetup
from tests.harness.browser import node_modules
from tests.harness.processes import SYNFACE, Process, free_port, wait_for
from tests.heads import (
    ARKIT,
    VISEMES,
    VOWELS,
    dark_share,
    saved,
    screenshot,
    with_eye_ranges,
    with_happy,
)

DRACO = """
const { NodeIO } = require("@gltf-transform/core"), draco = require("draco3dgltf");
const { KHRDracoMeshCompression } = require("@gltf-transform/extensions");
draco.createEncoderModule().then(async (encoder) => {
  const io = new NodeIO().registerExtensions([KHRDracoMeshCompression]);
  const model = await io.registerDependencies({ "draco3d.encoder": encoder }).read(process.argv[1]);
  model.createExtension(KHRDracoMeshCompression).setRequired(true);
  await io.write(process.argv[1], model);
});
"""
EYES = """async (gaze) => {
  const { createAvatar } = await import("./avatar.js");
  const { model } = await createAvatar(await (await fetch("avatar")).arrayBuffer(), {});
  model.show(gaze);
  model.update(0);
  const turn = (name) => [name, model.scene.getObjectByName(name).quaternion.toArray()];
  return Object.fromEntries(["leftEye", "rightEye"].map(turn));
}"""
# The morph weights of an open mouth in a blink: halfway into an expression, in it, and after it.
BLEND = """async () => {
  const { createAvatar } = await import("./avatar.js");
  const bytes = await (await fetch("avatar")).arrayBuffer();
  const { model } = await createAvatar(bytes, { isStill: true });
  model.show({ aa: 1, jawOpen: 1, blink: 1 });
  return [[{ happy: 1 }, 0.125], [{ happy: 1 }, 0.3], [{}, 0.3]].map(([mixture, seconds]) => {
    model.express(mixture, { mouth: ["aa", "jawOpen"], blinks: ["blink"] });
    model.update(seconds);
    return [...model.scene.getObjectByName("Mouth").morphTargetInfluences];
  });
}"""


@pytest.fixture(scope="module")
def sounds(recognizer, speech):
    """A frame of a p, and one of an "aa"."""
    frames = recognizer.lips().push(speech).frames
    return [max(frames, key=lambda f: f.pose[name]) for name in ("closure", "jaw")]


@contextmanager
def showing(recognizer, model, port=0):
    pipeline, setup = pipeline_of(recognizer), PageSetup(look=load_look(Config(avatar=str(model))))
    setup.attach(pipeline, pipeline.animator(alive=True))
    with closing(Page(port, setup)) as server:
        yield server


def opened(page, url):
    page.set_viewport_size({"width": 300, "height": 300})
    page.goto(url)
    page.wait_for_selector("#stage[data-kind=avatar]", state="attached", timeout=120_000)


def shown(page, server, frame):
    wait_for(lambda: server.viewers, "the page")
    server.sink().frame(frame)
    page.wait_for_timeout(200)
    page.evaluate("async () => { for (const n of '123') await new Promise(requestAnimationFrame) }")
    return page


@pytest.mark.parametrize(
    ("names", "vrm", "scale", "is_packed"),
    [
        (ARKIT, None, 1, True),
        (VISEMES, None, 100, False),
        (VOWELS, 0, 1, False),
        (VOWELS, 1, 1, False),
    ],
    ids=["draco", "large", "vrm0", "vrm1"],
)
def test_the_mouth_opens(page, recognizer, sounds, tmp_path, names, vrm, scale, is_packed):
    model, urls = saved(tmp_path / "me.glb", names, vrm, scale), []
    if is_packed:
        subprocess.run(["node", "-e", DRACO, model], cwd=node_modules(), check=True)
    page.on("request", lambda request: urls.append(request.url.removeprefix("blob:")))
    with showing(recognizer, model) as server:
        opened(page, server.url + "face")
        shut, wide = (dark_share(shown(page, server, frame)) for frame in sounds)
        assert shut < 0.01 and wide > 0.03
        alpha = screenshot(page)[..., 3]
        assert alpha[0, 0] == 0 and 0.2 < (alpha > 0).mean() < 0.7
        assert all(url.startswith(server.url) for url in urls)


@pytest.mark.corpus
@pytest.mark.parametrize("name", ["godette.vrm", "brunette.glb", "valid.glb"])
def test_real_models_move_their_mouths_alone(page, recognizer, sounds, avatars, name):
    with showing(recognizer, avatars / name) as server:
        opened(page, server.url + "face")
        shut, wide = (screenshot(shown(page, server, frame)).astype(int) for frame in sounds)
    rows, columns = np.nonzero(np.abs(shut - wide)[..., :3].max(axis=2) > 70)
    assert len(rows) > 30 and abs(np.median(columns) - 150) < 15 and 130 < np.median(rows) < 230


def test_the_view_reaches_obs_and_outlasts_a_restart(page, recognizer, tmp_path):
    model, port = saved(tmp_path / "me.glb"), free_port()

    def area(tab):
        return (screenshot(tab)[..., 3] > 0).mean()

    with showing(recognizer, model, port) as server:
        opened(obs := page.context.browser.new_page(), server.url + "face")
        opened(page, server.url)
        usual = area(obs)
        page.hover("#stage canvas")
        page.mouse.wheel(0, 900)
        wait_for(lambda: area(obs) < 0.7 * usual, "a smaller head")
        view = server.setup.config.view
        obs.route("**/setup", lambda route: route.abort())  # it comes back only after the reset
    with showing(recognizer, model, port) as server:
        wait_for(lambda: page.wait_for_timeout(50) or server.setup.config.view == view, "the view")
        assert area(obs) < 0.7 * usual
        page.click("#reset")
        wait_for(lambda: server.setup.config.view is None, "the reset")
        obs.unroute("**/setup")
        wait_for(lambda: abs(area(obs) / usual - 1) < 0.05, "the usual view", 30)
    obs.close()


@pytest.mark.parametrize("vrm", [0, 1])
def test_the_page_turns_the_eyes_as_an_export_does(page, recognizer, speech, tmp_path, vrm):
    model = saved(tmp_path / "me.vrm", VOWELS, vrm, change=with_eye_ranges)
    frames = recognizer.lips(rig="pose", alive=True).push(speech).frames
    frame = max(frames, key=lambda f: abs(f.weights["gazeYaw"] * f.weights["gazePitch"]))
    gaze = {"gazeYaw": frame.weights["gazeYaw"], "gazePitch": frame.weights["gazePitch"]}
    with showing(recognizer, model) as server:
        opened(page, server.url + "face")
        seen = page.evaluate(EYES, gaze)
    wanted = Skeleton(load_avatar(model)).rotations(frame)
    assert min(map(abs, wanted["leftEye"][:2])) > 1e-3
    for bone in ("leftEye", "rightEye"):
        assert seen[bone] == pytest.approx(wanted[bone], abs=1e-4)


@pytest.mark.parametrize(("override", "mouth"), [("none", 1), ("blend", 0), ("block", 0)])
def test_an_expression_blends_and_overrides_as_the_model_says(
    page, recognizer, tmp_path, override, mouth
):
    change = with_happy(overrideMouth=override)
    model = saved(tmp_path / "me.vrm", [*VOWELS, "grin", "jawOpen"], 1, change=change)
    with showing(recognizer, model) as server:
        opened(page, server.url + "face")
        half, whole, gone = page.evaluate(BLEND)
    assert half[6] == pytest.approx(0.5) and whole[6] == 1 and gone[6] == 0
    assert whole[0] == whole[7] == mouth and whole[5] == 1 and gone[0] == gone[7] == 1


@pytest.mark.parametrize("stretch", [[4, 1, 1], [1, 1, 1]], ids=["wide", "tall"])
@pytest.mark.parametrize("lift", [0, -0.12], ids=["bone at the chin", "bone in the middle"])
def test_a_head_with_no_neck_is_framed(page, recognizer, tmp_path, stretch, lift):
    def reshape(document):
        for node in document["nodes"]:
            if "mesh" in node:
                node.update(scale=stretch, translation=[0, lift, 0])

    with showing(recognizer, saved(tmp_path / "me.glb", change=reshape)) as server:
        opened(page, server.url + "face")
        alpha = wait_for(lambda: [a for a in [screenshot(page)[..., 3]] if a.any()], "a head")[0]
    assert not alpha[[0, -1]].any() and not alpha[:, [0, -1]].any() and (alpha > 0).mean() > 0.2


def test_a_vrm_with_no_limbs_is_shown(page, recognizer, sounds, tmp_path):
    def as_bust(document):
        humanoid = document["extensions"]["VRMC_vrm"]["humanoid"]
        humanoid["humanBones"] = {"head": humanoid["humanBones"]["head"]}

    with showing(recognizer, saved(tmp_path / "me.vrm", VOWELS, 1, change=as_bust)) as server:
        opened(page, server.url + "face")
        assert dark_share(shown(page, server, sounds[1])) > 0.03


def test_keys_move_the_view_and_a_finger_scrolls(browser, recognizer, tmp_path):
    phone = {"viewport": {"width": 390, "height": 600}, "has_touch": True, "is_mobile": True}
    model = saved(tmp_path / "me.glb")
    with showing(recognizer, model) as server, browser.new_context(**phone) as context:
        (page := context.new_page()).goto(server.url)
        page.wait_for_selector("#stage canvas")
        expect(page.get_by_text("two fingers")).to_be_visible()
        finger = context.new_cdp_session(page)
        for kind, y in ("Start", 380), *(("Move", y) for y in range(360, 180, -20)), ("End", None):
            points = [{"x": 200, "y": y}] if y else []
            finger.send("Input.dispatchTouchEvent", {"type": f"touch{kind}", "touchPoints": points})
        wait_for(lambda: page.evaluate("scrollY") > 50, "a scroll", 20)
        assert server.setup.config.view is None
        for key in ("ArrowLeft", "Shift+ArrowUp", "+"):
            page.press("#stage canvas", key)
            page.wait_for_timeout(300)
        wait_for(lambda: server.setup.config.view == View(5, 0, 1.1, 0, -0.05), "the view", 20)


def test_the_stream_recovers_when_three_js_can_be_fetched(page, recognizer, tmp_path):
    with showing(recognizer, saved(tmp_path / "me.glb")) as server:
        page.route("**/three.core.js", lambda route: route.abort(), times=1)
        page.goto(server.url + "face")
        page.wait_for_selector("[data-kind=empty]", state="attached")
        page.wait_for_selector("[data-kind=avatar]", state="attached")


def test_offline_it_says_what_to_do_and_the_stream_stays_empty(page, receiver, tmp_path):
    offline = {
        "XDG_CACHE_HOME": str(tmp_path),
        "npm_config_registry": f"http://127.0.0.1:{free_port()}",
    }
    options = "--avatar", saved(tmp_path / "me.glb"), "--preview-port", 0, "--osc", receiver.target
    with Process(*SYNFACE, "demo", "--loop", *options, env=offline | {"no_proxy": "*"}) as demo:
        page.goto(url := demo.expect(r"preview at (\S+)")[1])
        expect(page.locator("#problem")).to_contain_text("synface warm-up")
        page.goto(url + "face")
        page.wait_for_selector("[data-kind=empty]", state="attached")
        assert not screenshot(page)[..., 3].any() and not page.text_content("body").strip()
        assert "synface warm-up" in demo.text and receiver.messages("/synface/weight/headYaw")
