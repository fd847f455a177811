"""The manual's examples run, and its links lead somewhere."""

import inspect
import os
import pkgutil
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import synface
from synface._support.bundled import DEMO
from synface.training.recipe import load_recipe

ROOT = Path(__file__).parent.parent
PAGES = [
    ROOT / "README.md",
    ROOT / "CHANGELOG.md",
    ROOT / "models/MODEL_CARD.md",
    *sorted(ROOT.glob("docs/*.md")),
]


def blocks(page, language):
    found = re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)
    assert found
    return found


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    prose = re.sub(r"(?s)```.*?```", "", page.read_text())
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


@pytest.fixture
def clone(tmp_path, monkeypatch):
    """The working folder, with the files of a clone that the examples name."""
    shutil.copytree(DEMO.parent, tmp_path / "synface/assets")
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.parametrize(
    "page", ["README.md", "docs/python.md", "docs/telephony.md", "docs/confidence.md"]
)
def test_python_examples(page, clone):
    for code in blocks(page, "python"):
        exec(code, names := {})
        assert names["recognizer"].latency_ms == 50


@pytest.mark.parametrize(
    ("page", "results"),
    [
        ("animators", ["check.mp4", "line.tsv", "line.vrma"]),
        ("articulator", ["weights.csv"]),
        ("decoder", ["sweep/best-50ms.yaml"]),
        ("export", ["talk.TextGrid", "weights.csv"]),
        ("onnx", ["synface.onnx"]),
    ],
)
def test_a_guides_first_task_works_when_pasted(page, results, clone):
    assert paste(page).stderr.count("warning") == 0
    assert all((clone / name).stat().st_size > 100 for name in results)


def test_the_words_guide_shows_what_its_first_task_prints(clone):
    shown = " ".join((ROOT / "docs/words.md").read_text().split())
    assert " ".join(paste("words").stdout.split()) in shown


def test_the_rigs_guide_sends_what_it_says(clone, receiver):
    paste("rigs", {"127.0.0.1:9000": receiver.target})
    assert max(m.values[0] for m in receiver.messages("/synface/weight/jawOpen")) > 0.3


def paste(page, changes=None):
    """Run a page's first shell block, without installing what the tests have already."""
    script = re.sub(r"(?m)^pip install .*", "", blocks(f"docs/{page}.md", "sh")[0])
    for old, new in (changes or {}).items():
        script = script.replace(old, new)
    env = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    done = subprocess.run(["sh", "-ec", script], env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done


def test_help_describes_every_parameter_of_the_public_interface():
    for name in ("Recognizer", "animate", "run", "Microphone", "Recording", "OscSink"):
        public = getattr(synface, name)
        for parameter in inspect.signature(public).parameters:
            assert f"{parameter}:" in inspect.getdoc(public), (name, parameter)


def test_yaml_examples(tmp_path, recognizer):
    path = tmp_path / "example.yaml"
    path.write_text(blocks("docs/configuration.md", "yaml")[0])
    assert synface.Recognizer(config=path).latency_ms == 80
    path.write_text(blocks("docs/training.md", "yaml")[0])
    assert (load_recipe(str(path)).finish, load_recipe(str(path)).network.width) == (True, 256)
    for text, control in zip(blocks("docs/rigs.md", "yaml"), ["Pucker"], strict=True):
        (path := tmp_path / f"{control}.yaml").write_text(text)
        assert control in recognizer.lips(rig=path).push([0.0] * 2000).frames[0].weights


def test_every_documented_name_can_be_reached():
    text = "".join(page.read_text() for page in PAGES)
    names = set(re.findall(r"(?<![\w/.-])synface\.([A-Za-z][\w.]*\w)", text))
    names |= {f"{m}.{n}" for m, n in re.findall(r"from synface\.([\w.]+) import (\w+)", text)}
    for name in {*names, *synface.__all__} - {"js", "d.ts", "onnx", "bat", "exe", "command"}:
        assert pkgutil.resolve_name(f"synface.{name}"), name
