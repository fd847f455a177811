"""Make `demo.flac`, by speaking `demo-script.txt` with the Piper voice en_US-ljspeech-medium."""

import numpy as np
import soundfile
from huggingface_hub import hf_hub_download
from piper import PiperVoice, SynthesisConfig

from synface._support.bundled import DEMO, DEMO_SCRIPT

_REPOSITORY = "rhasspy/piper-voices"
_VOICE = "en/en_US/ljspeech/medium/en_US-ljspeech-medium.onnx"
_PAUSE_SECONDS = 0.45  # at the start, and after each sentence
_GAIN = 0.6
_LENGTH_SCALE = 1.05  # a little slower than the voice's own pace


def main() -> None:
    """Download the voice, and overwrite the bundled clip."""
    model = hf_hub_download(_REPOSITORY, _VOICE)
    config = hf_hub_download(_REPOSITORY, f"{_VOICE}.json")
    voice = PiperVoice.load(model, config)
    rate = voice.config.sample_rate
    text = DEMO_SCRIPT.read_text()
    pause = np.zeros(round(_PAUSE_SECONDS * rate), np.float32)
    pieces = [pause]
    for sentence in voice.synthesize(text, SynthesisConfig(length_scale=_LENGTH_SCALE)):
        pieces += [_GAIN * sentence.audio_float_array, pause]
    soundfile.write(DEMO, np.concatenate(pieces), rate, "PCM_16")


if __name__ == "__main__":
    main()
