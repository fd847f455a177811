import pytest
import soundfile

from synface.cli.main import main


@pytest.fixture
def clip(tmp_path, speech):
    """A short file that stops in mid-word."""
    path = tmp_path / "mi voz ñ 声.wav"
    soundfile.write(path, speech[4_000:33_600], 16_000, "FLOAT")
    return path


@pytest.fixture
def command(capfd):
    """Run the command line in this process: (exit code, stdout, stderr)."""

    def call(*arguments):
        try:
            code = main([str(argument) for argument in arguments])
        except SystemExit as stop:
            code = stop.code
        return code, *capfd.readouterr()

    return call
