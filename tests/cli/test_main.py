import pytest

from synface.cli.main import COMMANDS


@pytest.mark.parametrize("name", ["", "serve rtp", *COMMANDS])
def test_every_command_has_help(name, command):
    code, out, _ = command(*name.split(), "--help")
    assert code == 0 and f"usage: synface {name}" in out
