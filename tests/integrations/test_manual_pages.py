"""The steps of docs/agents.md as they are written there: the HTML block, and the Vite project."""

import shutil
import subprocess

import pytest
import soundfile
from playwright.sync_api import expect

from synface.cli.main import main
from tests.harness.browser import LOUDSPEAKER, Site
from tests.harness.processes import Server, free_port, wait_for
from tests.heads import VOWELS, saved
from tests.helpers import EXAMPLES
from tests.test_manual import blocks

WEIGHTS = "face => face.model?.getObjectByName('Mouth').morphTargetInfluences ?? Array(6).fill(0)"


@pytest.fixture(scope="module")
def files(tmp_path_factory, speech):
    """The model, the recording and the ONNX file that the manual names."""
    folder = tmp_path_factory.mktemp("public")
    saved(folder / "me.vrm", VOWELS, 1)
    soundfile.write(folder / "hello.mp3", speech, 16_000)
    assert main(["onnx", "--rig", "channels", "-o", str(folder / "synface.onnx")]) == 0
    return folder


def documented(language, port):
    return blocks("docs/agents.md", language)[0].replace("127.0.0.1:8765", f"127.0.0.1:{port}")


def use(page, origin, port, listen, stop):
    """Speak, stop halfway, lose the server, speak without it, get it back, and listen."""
    face = page.locator("synface-face")
    message = face.locator("[role=alert]")
    speak = page.get_by_role("button", name="Speak").click

    def talks():
        wait_for(lambda: max(face.evaluate(WEIGHTS)[:5]) > 0.3, "an open mouth")

    def is_heard():
        return page.evaluate("isLoud()")

    def stops():
        stop()
        wait_for(lambda: max(face.evaluate(WEIGHTS)[:5]) == 0 and not is_heard(), "silence", 5)
        page.wait_for_timeout(600)
        assert not is_heard()

    def serve():
        return Server("websocket", "--allow-origin", origin, "--listen", f"127.0.0.1:{port}")

    page.add_init_script(LOUDSPEAKER)
    with serve():
        page.goto(origin)
        wait_for(lambda: face.evaluate(WEIGHTS)[5] > 0.3, "a blink")
        assert not message.inner_text()
        speak(), talks(), stops(), speak(), talks()
    expect(message).to_contain_text("synface")
    stops(), speak()
    wait_for(is_heard, "the voice, with no server")
    stops()
    with serve():
        expect(message).to_be_hidden()
        speak(), talks(), stops()
        for _ in range(2):
            listen(), talks(), stops()
        assert not message.inner_text()


def test_the_html_block(page, files, tmp_path):
    def call(code):
        return lambda: page.locator("synface-face").evaluate(f"face => void face.{code}")

    port, folder = free_port(), shutil.copytree(files, tmp_path / "site")
    (folder / "index.html").write_text(documented("html", port))
    with Site(folder) as site:
        use(page, site.origin, port, call("listen('synface.onnx')"), call("stop()"))
    with Server("websocket", "--listen", f"127.0.0.1:{port}"):
        page.goto((folder / "index.html").as_uri())
        for cause in "cannot read other files", "refuses this page: it was opened from a file":
            expect(page.locator("[role=alert]")).to_contain_text(cause)


def test_a_vite_project_with_react_and_typescript(page, files, tmp_path):
    def run(script, folder):
        done = subprocess.run(["sh", "-ec", script], cwd=folder, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr

    run("npm create --yes vite@9.4.1 app -- --template react-ts --no-interactive", tmp_path)
    project, port = tmp_path / "app", free_port()
    run(documented("sh", port).replace("PATH", str(EXAMPLES.parent)), project)
    (project / "src/App.tsx").write_text(documented("tsx", port))
    shutil.copytree(files, project / "public", dirs_exist_ok=True)
    run("npm install && npm run build", project)
    with Site(project / "dist") as site:
        listen, stop = (page.get_by_role("button", name=name).click for name in ("Listen", "Stop"))
        use(page, site.origin, port, listen, stop)
