"""Speak `synface/assets/demo.txt` with the Piper voice en_US-ljspeech-medium into `demo.flac`."""

import numpy as np
import soundfile
from huggingface_hub import hf_hub_download
from piper import PiperVoice, SynthesisConfig

from synface._support.bundled import DEMO

VOICE = "en/en_US/ljspeech/medium/en_US-ljspeech-medium.onnx"


def main() -> None:
    model, config = [
        hf_hub_download("rhasspy/piper-voices", VOICE + suffix) for suffix in ("", ".json")
    ]
    voice = PiperVoice.load(model, config)
    pause = np.zeros(round(0.45 * voice.config.sample_rate), np.float32)
    pieces = [pause]
    for sentence in voice.synthesize(
        DEMO.with_suffix(".txt").read_text(), SynthesisConfig(length_scale=1.05)
    ):
        pieces += [0.6 * sentence.audio_float_array, pause]
    soundfile.write(DEMO, np.concatenate(pieces), voice.config.sample_rate, "PCM_16")


if __name__ == "__main__":
    main()
