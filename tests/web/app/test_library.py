"""The app's library of avatars, used through its page."""

import shutil

import pytest
import yaml
from playwright.sync_api import expect

from tests.harness.browser import drop
from tests.harness.processes import free_port, wait_for
from tests.heads import ARKIT, VISEMES, VOWELS, head, saved
from tests.helpers import FIXTURES
from tests.pictures import FOUR, face, saved_set

# Notes each kind of face that the page shows.
WATCH = """() => {
  window.kinds = [stage.dataset.kind];
  new MutationObserver(() => kinds.push(stage.dataset.kind)).observe(stage, { attributes: true });
}"""
# To be checked at every paint, since a blink can fall between two of a selector's polls.
IS_BLINKING = "() => Boolean(document.querySelector('[data-blink]'))"


def button(page, name):
    return page.locator("#library").get_by_role("button", name=name, exact=True)


def expect_selected(page, name):
    expect(button(page, name)).to_have_attribute("aria-pressed", "true")


def test_a_wrong_drop_never_costs_the_avatar_that_works(page, app, config, tmp_path):
    whole = head()
    zeros = whole[: whole.index(b"BIN\0") + 4].ljust(len(whole), b"\0")
    (tmp_path / "zeros.glb").write_bytes(zeros)
    (tmp_path / "miku.pmx").write_bytes(b"PMX ")
    face("").save(tmp_path / "Screenshot 2026.png")
    face("").save(tmp_path / "closed.png")
    saved(tmp_path / "stiff.glb", ["MouthOpen"], opens={"MouthOpen": 0})
    with app():
        drop(page, saved(tmp_path / "me.vrm", VOWELS, 1))
        page.wait_for_selector("[data-kind=avatar]")
        for name, cause in {
            "zeros.glb": "Cannot show zeros",
            "miku.pmx": "MMD Tools",
            "stiff.glb": "its mouth does not open",
            "Screenshot 2026.png": "choose below what each one shows",
            "closed.png": "No picture shows the mouth open",
        }.items():
            drop(page, tmp_path / name)
            expect(page.locator("#note")).to_contain_text(cause)
            assert "config-files" not in page.inner_text("#note")
            assert yaml.safe_load(config.read_text())["avatar"].endswith("me.vrm")
        button(page, "Drawn face").click()
        page.wait_for_selector("#stage svg")
        drop(page, tmp_path / "me.vrm")
        expect_selected(page, "me")
        assert len(list(config.parent.glob("config-files/*/me.vrm"))) == 1
        for answer, copies in ("dismiss", 1), ("accept", 0):
            page.once("dialog", lambda dialog, answer=answer: getattr(dialog, answer)())
            button(page, "Delete me").click()
            expect(button(page, "me")).to_have_count(copies)
            assert len(list(config.parent.glob("config-files/*/me.vrm"))) == copies


def test_pictures_make_one_set_whose_roles_can_be_changed(page, app, config, tmp_path):
    folder = saved_set(tmp_path / "loose", ["open", "closed", "blink", "third"])
    with app():
        drop(page, folder / "open.png")
        expect(page.locator("#note")).to_contain_text("No picture shows the mouth closed")
        drop(page, folder / "closed.png")
        page.wait_for_selector("[data-mouth=closed]")
        drop(page, folder / "blink.png")
        page.wait_for_function(IS_BLINKING)
        page.set_input_files("#more-pictures", folder / "third.png")
        expect(page.locator("#editor-problem")).to_contain_text("third.png is not used")
        page.get_by_label("Mouth of third.png").select_option("half")
        expect(page.locator("#editor-problem")).to_be_hidden()
        page.get_by_label("Mouth of open.png").select_option("closed")
        expect(page.get_by_label("Mouth of closed.png")).to_have_value("open")
        page.check("#bounce")
        wait_for(lambda: yaml.safe_load(config.read_text()).get("bounce"), "the file")
        drop(page, saved_set(tmp_path / "Kiki", [*FOUR, "happy/idle", "happy/talking"], "gif"))
        expect_selected(page, "Kiki")
        expect(page.locator("#expressions button")).to_have_text(["neutral 0", "happy 1"])
        assert not yaml.safe_load(config.read_text()).keys() & {"bounce", "picture_roles"}
    with app():
        button(page, "Pictures").click()
        expect(page.get_by_label("Mouth of third.png")).to_have_value("half")
        expect(page.locator("#bounce")).to_be_checked()
        expect(page.locator("#library button[value]")).to_have_count(3)


def test_each_model_keeps_its_view_and_its_mouth(page, app, config, tmp_path):
    (folder := tmp_path / "models").mkdir()
    saved(folder / "both.glb", ARKIT + VISEMES), saved(folder / "wolf.glb", ["Maul"])
    port = free_port()
    with app(port) as (_, url):
        drop(page, folder)
        expect(page.locator("#note")).to_contain_text("Click one to switch")
        page.press("#stage canvas", "ArrowLeft")
        page.click("#editor summary")
        page.select_option("#mouth-shapes", "visemes")
        expect(page.locator("#found")).to_contain_text("the 15 visemes")
        button(page, "wolf").click()
        expect(page.locator("#note")).to_contain_text("choose that below")
        page.select_option("#mouth-shapes", "Maul")
        expect_selected(page, "wolf")
        assert "view" not in yaml.safe_load(config.read_text())
        (obs := page.context.new_page()).goto(f"{url}face")
        obs.wait_for_selector("[data-kind=avatar]")
        obs.evaluate(WATCH)
    with app(port):
        button(page, "both").click()
        expect(page.locator("#found")).to_contain_text("the 15 visemes")
        wait_for(lambda: len(obs.evaluate("kinds")) > 1, "the other model in OBS")
        assert yaml.safe_load(config.read_text())["view"]["yaw"] == 5
        assert set(obs.evaluate("kinds")) == {"avatar"}


def test_what_was_saved_opens(page, app, config, mouths):
    files = config.parent / "config-files"
    shutil.copy(FIXTURES / "v1/app.yaml", config)
    shutil.copy(FIXTURES / "v1/app-state.json", config.with_name("config-state.json"))
    shutil.copytree(mouths, files / "avatar-old")
    saved_set(files / "avatar-y", ["closed", "2"])
    for name, shapes in ("x/me.vrm", VOWELS), ("z/wolf.glb", ["Maul"]):
        (path := files / f"avatar-{name}").parent.mkdir()
        saved(path, shapes)
    with app():
        expect(page.locator("#push-to-talk")).to_be_checked()
        expect(page.get_by_label("Address of VMC")).to_have_value("127.0.0.1:39540")
        for name, zoom in ("Kiki", None), ("wolf", 2), ("Pictures", None), ("me", 1.5):
            button(page, name).click()
            expect_selected(page, name)
            assert yaml.safe_load(config.read_text()).get("view", {}).get("zoom") == zoom


@pytest.mark.corpus
def test_real_models_pass_the_trial_unless_damaged(page, app, tmp_path, avatars):
    with app():
        for name in ("brunette.glb", "valid.glb", "godette.vrm"):
            whole = (avatars / name).read_bytes()
            (damaged := tmp_path / f"half-{name}").write_bytes(
                whole[: len(whole) // 2].ljust(len(whole), b"\0")
            )
            drop(page, damaged)
            expect(page.locator("#note")).to_contain_text("damaged")
            assert damaged.stem in page.inner_text("#note")
            drop(page, avatars / name)
            expect_selected(page, name.partition(".")[0])
