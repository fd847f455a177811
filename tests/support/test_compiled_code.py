"""The example in docs/compiled-code.md prints what the page says, compiled and as Python."""

import re
import subprocess
import sys
from pathlib import Path

PAGE = Path(__file__).parents[2] / "docs/compiled-code.md"


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", PAGE.read_text(), re.DOTALL)


def output_of(code, folder):
    script = folder / "meter.py"
    script.write_text(code)
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_the_example_runs(tmp_path):
    assert output_of(blocks("python")[0], tmp_path) == blocks("text")[0]


def test_the_example_runs_as_plain_python(tmp_path):
    example, use_originals = blocks("python")
    definitions, first_use, rest = example.partition("meter = Meter(")
    check = "assert not is_jitted(measure) and not is_jitted(mean_square)\n"
    code = definitions + use_originals + check + first_use + rest
    assert output_of(code, tmp_path) == blocks("text")[0]
