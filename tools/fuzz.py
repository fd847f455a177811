"""Run mutated RTP, RTCP and AudioSocket traffic through the servers' own code, with no network.

python -m tools.fuzz [MINUTES]
"""

import asyncio
import logging
import random
import sys
import time
from unittest.mock import Mock

from synface.audio.codecs import make_encoding
from synface.live.pacing import clock
from synface.live.sinks.osc import OscOutput, OscSender
from synface.pipeline.configuration import Config
from synface.pipeline.pipeline import Pipeline
from synface.server.limits import Limits
from synface.telephony.audiosocket import AudioSocket
from synface.telephony.rtp import RtpReception
from synface.telephony.switchboard import Routing, Switchboard
from tests.harness.processes import Receiver
from tests.harness.senders import audiosocket_greeting, audiosocket_message, rtcp_bye, rtp_packet

# RTP payload types of the codecs, comfort noise and DTMF. Those that are repeated are likelier.
_PAYLOAD_TYPES = (0, 0, 8, 9, 10, 11, 13, 101, 111, 111, 118)
_PAYLOAD_BYTES = (0, 1, 4, 80, 160, 333)
_HEADER_BYTES = 16  # mutations start within these
_PACKET_SECONDS = 0.02
_ROUNDS_PER_SEED = 20_000
_DEFAULT_MINUTES = 3
# The addresses that the traffic claims to come from.
_CALLER = ("127.0.0.1", 1)
_STRANGER = ("127.0.0.2", 1)


def fuzz_servers(seed: int, rounds: int) -> int:
    """Give the servers so many rounds of packets, and raise whatever they would have had to catch.

    Returns:
        How much audio they accepted, in packets of 20 ms.
    """
    rng = random.Random(seed)
    pipeline = Pipeline(Config())
    with Receiver(b"nothing") as receiver:
        sender = OscSender([receiver.target], 9000)
        board = Switchboard(pipeline, Limits(calls=20, speed=1000), Routing(OscOutput(sender)))
        reception = RtpReception(board, 0.0, {111: make_encoding("opus", 16_000)})
        for number in range(rounds):
            _send_rtp(reception, number, rng)
            skipped_seconds = 60 if number % 10 == 0 else 0  # so that the calls time out
            board.tick(clock() + skipped_seconds)
            if number % 100 == 0:
                asyncio.run(_audiosocket_call(board, rng))
        sender.close()
    assert not board.metrics.dropped["error"]
    return round(board.metrics.usage.audio_seconds / _PACKET_SECONDS)


def _send_rtp(reception: RtpReception, number: int, rng: random.Random) -> None:
    """Send a packet of one of four streams, or now and then its BYE, and a stranger's BYE."""
    ssrc = rng.randrange(4)
    payload = rng.randbytes(rng.choice(_PAYLOAD_BYTES))
    packet = rtp_packet(number // 4, 40 * number, payload, ssrc, rng.choice(_PAYLOAD_TYPES))
    if rng.random() < 0.03:
        packet = rtcp_bye(ssrc)
    reception.receive(_mutated(packet, rng), _CALLER, clock())
    reception.receive_rtcp(_mutated(rtcp_bye(ssrc + 2), rng), _STRANGER, clock())


async def _audiosocket_call(board: Switchboard, rng: random.Random) -> None:
    """Make a call with a valid greeting and then random messages. The protocol needs a loop."""
    call = AudioSocket(board)
    call.connection_made(Mock(get_extra_info=lambda _: _CALLER))
    _, greeting = audiosocket_greeting(1)
    call.data_received(greeting)
    for _ in range(20):
        kind = rng.randrange(0x0E, 0x1A)  # the kinds of audio, and some unknown ones next to them
        payload = rng.randbytes(rng.randrange(400))
        call.data_received(_mutated(audiosocket_message(kind, payload), rng))
    call.connection_lost(None)


def _mutated(data: bytes, rng: random.Random) -> bytes:
    """Return the data, perhaps with bytes of its header changed, added or removed, or cut short."""
    changed = bytearray(data)
    while changed and rng.random() < 0.3:
        start = rng.randrange(min(len(changed), _HEADER_BYTES))
        replacement = rng.randbytes(rng.choice((0, 1, 1, 1)))
        removed = rng.choice((0, 1, 1, 1, 999))
        changed[start : start + removed] = replacement
    return bytes(changed)


def main() -> None:
    """Fuzz with one seed after another, until the time is up."""
    logging.disable(logging.WARNING)
    minutes = float(sys.argv[1]) if len(sys.argv) > 1 else _DEFAULT_MINUTES
    deadline = time.monotonic() + 60 * minutes
    seed = 1
    while time.monotonic() < deadline:
        accepted = fuzz_servers(seed, _ROUNDS_PER_SEED)
        print(f"seed {seed}: {accepted} of {_ROUNDS_PER_SEED:,} packets accepted", flush=True)
        seed += 1


if __name__ == "__main__":
    main()
