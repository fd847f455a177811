import os
import resource
import signal

from synface._support.bundled import DEMO_SCRIPT
from tests.harness.processes import free_port
from tests.helpers import run


def test_compiling_is_announced_only_when_it_happens(tmp_path, clip):
    env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    first = run("warm-up", env=env)
    assert first.returncode == 0 and first.stderr.count("compiling for") == 1
    compiled = sorted(tmp_path.glob("cache/**/*.nbc"))
    for command in (
        ["export", "-f", "csv"],
        ["export", "--latency", 20],
        ["export", "-d", DEMO_SCRIPT],
        ["play", "--osc", free_port()],
    ):
        later = run(*command, clip, env=env)
        assert later.returncode == 0 and "compiling" not in later.stderr
    assert compiled == sorted(tmp_path.glob("cache/**/*.nbc"))
    for file in (*tmp_path.glob("cache/**/intake*.nbi"), *tmp_path.glob("cache/**/network*.nbc")):
        file.write_bytes(file.read_bytes()[: 0 if file.suffix == ".nbi" else 9000])  # a power cut
    for file in tmp_path.glob("cache/**/detector*.nbc"):  # which may also zero a block
        data = bytearray(file.read_bytes())
        data[4096:8192] = bytes(4096)
        file.write_bytes(data)
    assert "compiling" in (mended := run("export", clip, env=env)).stderr and mended.returncode == 0
    assert "compiling" not in run("export", clip, env=env).stderr


def test_a_full_disk_only_costs_time(tmp_path, clip):
    def fill():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))

    env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    result = run("play", clip, "--osc", free_port(), env=env, preexec_fn=fill)
    assert result.returncode == 0 and result.stderr.count(f"compiled code in {tmp_path}") == 1


def test_without_the_compiler_it_says_so(clip):
    result = run("export", clip, env=os.environ | {"NUMBA_DISABLE_JIT": "1"})
    assert result.returncode == 1 and "unset NUMBA_DISABLE_JIT" in result.stderr
