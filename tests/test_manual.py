"""The manual's examples run, and its links lead somewhere."""

import pkgutil
import re
import shutil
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
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


@pytest.mark.parametrize("page", ["README.md", "docs/python.md", "docs/telephony.md"])
def test_python_examples(page, tmp_path, monkeypatch):
    shutil.copy(DEMO, tmp_path / "speech.wav")
    monkeypatch.chdir(tmp_path)
    for code in blocks(page, "python"):
        exec(code, names := {})
        assert names["recognizer"].latency_ms == 50


def test_yaml_examples(tmp_path, recognizer):
    path = tmp_path / "example.yaml"
    path.write_text(blocks("docs/configuration.md", "yaml")[0])
    assert synface.Recognizer(config=path).latency_ms == 80
    path.write_text(blocks("docs/training.md", "yaml")[0])
    assert (load_recipe(str(path)).data.noise, load_recipe(str(path)).network.width) == (None, 192)
    for text, control in zip(blocks("docs/rigs.md", "yaml"), ["Pucker"], strict=True):
        (path := tmp_path / f"{control}.yaml").write_text(text)
        assert control in recognizer.lips(rig=path).push([0.0] * 2000).frames[0].weights


def test_every_documented_name_can_be_reached():
    text = "".join(page.read_text() for page in PAGES)
    names = set(re.findall(r"(?<![\w/.-])synface\.([A-Za-z][\w.]*\w)", text))
    names |= {f"{m}.{n}" for m, n in re.findall(r"from synface\.([\w.]+) import (\w+)", text)}
    for name in {*names, *synface.__all__} - {"js", "d.ts", "onnx", "bat", "command"}:
        assert pkgutil.resolve_name(f"synface.{name}"), name
