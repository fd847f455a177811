"""`synface devices`."""

import argparse

from synface import devices
from synface.errors import SynfaceError


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Give part of a name to --device or --speaker: numbers change between runs."


def run(args: argparse.Namespace) -> None:
    sd = devices.portaudio()
    for direction, title in (
        ("input", "Microphones (--device)"),
        ("output", "Speakers (--speaker)"),
    ):
        print(title)
        for device in sd.query_devices():
            if channels := device[f"max_{direction}_channels"]:
                mark = "*" if device["index"] == sd.default.device[direction] else " "
                system = sd.query_hostapis(device["hostapi"])["name"]
                details = f"{system}, {device['default_samplerate']:.0f} Hz, {channels} channels"
                print(f" {mark} {device['index']:2}  {device['name']}  ({details})")
    try:
        devices.find_device(None, "input")
        print("* default")
    except SynfaceError as error:
        print(error)
