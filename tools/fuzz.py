"""Mutated RTP, RTCP and AudioSocket traffic through the servers' own code, with no network.

python -m tools.fuzz [MINUTES]
"""

import asyncio
import itertools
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

_KINDS = (0, 0, 8, 9, 10, 11, 13, 101, 111, 111, 118)


def fuzz_servers(seed: int, rounds: int) -> int:
    """Raises whatever a server would have had to catch. Returns the packets that were heard."""
    rng, pipeline = random.Random(seed), Pipeline(Config())
    with Receiver(b"nothing") as receiver:
        sender = OscSender([receiver.target], 9000)
        board = Switchboard(pipeline, Limits(calls=20, speed=1000), Routing(OscOutput(sender)))
        reception = RtpReception(board, 0.0, {111: make_encoding("opus", 16_000)})
        for n in range(rounds):
            ssrc, payload = rng.randrange(4), rng.randbytes(rng.choice((0, 1, 4, 80, 160, 333)))
            packet = rtp_packet(n // 4, 40 * n, payload, ssrc, rng.choice(_KINDS))
            datagram = _mutated(rtcp_bye(ssrc) if rng.random() < 0.03 else packet, rng)
            reception.receive(datagram, ("127.0.0.1", 1), clock())
            reception.receive_rtcp(_mutated(rtcp_bye(ssrc + 2), rng), ("127.0.0.2", 1), clock())
            board.tick(clock() + 60 * (n % 10 == 0))
            if n % 100 == 0:
                asyncio.run(_audiosocket_call(board, rng))
        sender.close()
    assert not board.metrics.dropped["error"]
    return round(board.metrics.usage.audio_seconds / 0.02)


async def _audiosocket_call(board: Switchboard, rng: random.Random) -> None:
    (call := AudioSocket(board)).connection_made(Mock(get_extra_info=lambda _: ("127.0.0.1", 1)))
    call.data_received(audiosocket_greeting(1)[1])
    for _ in range(20):
        message = audiosocket_message(rng.randrange(0x0E, 0x1A), rng.randbytes(rng.randrange(400)))
        call.data_received(_mutated(message, rng))
    call.connection_lost(None)


def _mutated(data: bytes, rng: random.Random) -> bytes:
    changed = bytearray(data)
    while changed and rng.random() < 0.3:
        at = rng.randrange(min(len(changed), 16))
        changed[at : at + rng.choice((0, 1, 1, 1, 999))] = rng.randbytes(rng.choice((0, 1, 1, 1)))
    return bytes(changed)


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    end = time.monotonic() + 60 * float(sys.argv[1] if sys.argv[1:] else 3)
    for seed in itertools.takewhile(lambda _: time.monotonic() < end, itertools.count(1)):
        print(f"seed {seed}: {fuzz_servers(seed, 20_000)} of 20,000 packets heard", flush=True)
