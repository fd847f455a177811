import os

from tests.helpers import run
from tools.harness import free_port


def test_compiling_is_announced_only_when_it_happens(tmp_path, clip):
    env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    first = run("warm-up", env=env)
    assert first.returncode == 0 and first.stderr.count("compiling for") == 1
    compiled = sorted(tmp_path.glob("cache/**/*.nbc"))
    for command in (
        ["export", "-f", "csv"],
        ["export", "--latency", 20],
        ["play", "--osc", free_port()],
    ):
        later = run(*command, clip, env=env)
        assert later.returncode == 0 and "compiling" not in later.stderr
    assert compiled == sorted(tmp_path.glob("cache/**/*.nbc"))
