"""`synface serve`."""

import argparse
import ipaddress
import os
import re
from contextlib import AbstractContextManager
from functools import partial
from typing import Any

from synface._support.access import TOKEN_VARIABLE, read_token
from synface._support.addresses import LOOPBACK
from synface.audio.codecs import Encoding, make_encoding
from synface.cli.options import add_lips, add_recognizer, make_pipeline, number, warn
from synface.cli.outputs import add_outputs, output_options
from synface.errors import SynfaceError
from synface.telephony.audiosocket import serve_audiosocket
from synface.telephony.limits import Limits, Subnet
from synface.telephony.rtp import serve_rtp
from synface.telephony.server import Service, run_server
from synface.telephony.switchboard import Switchboard, open_switchboard
from synface.telephony.twilio import serve_twilio
from synface.telephony.websocket.server import open_lips_gate, serve_websocket
from synface.timebase import SAMPLE_RATE

_PROTOCOLS = {
    "rtp": (5004, "RTP over UDP"),
    "audiosocket": (9092, "Asterisk's AudioSocket"),
    "twilio": (8080, "Twilio Media Streams; signatures are checked with TWILIO_AUTH_TOKEN"),
    "websocket": (8765, "audio in and lips out at /lips; clients give SYNFACE_TOKEN, if it is set"),
}
_BURSTY = Limits(idle_seconds=3600, speed=20)  # an agent is long silent, then sends a whole answer


def configure(parser: argparse.ArgumentParser) -> None:
    protocols = parser.add_subparsers(dest="protocol", required=True, metavar="PROTOCOL")
    for name, (port, summary) in _PROTOCOLS.items():
        command = protocols.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        add, usual = command.add_argument, _BURSTY if name == "websocket" else Limits()
        add(
            "--listen",
            default=f"{LOOPBACK}:{port}",
            metavar="HOST:PORT",
            help="default: %(default)s",
        )
        add("--allow", action="append", type=_network, default=[], metavar="ADDRESS[/BITS]",
            help="take calls only from here; may be repeated")  # fmt: skip
        add("--max-calls", type=number(int, 1, 10_000), default=usual.calls, metavar="N",
            help="default: %(default)s")  # fmt: skip
        add("--max-speed", type=number(float, 1.1, 1000), default=usual.speed, metavar="X",
            help="audio rate of a call, in times real time (default: %(default)s)")  # fmt: skip
        add("--idle-timeout", type=number(float, 0.5, 86_400), default=usual.idle_seconds,
            metavar="S", help="end a call silent this long (default: %(default)s)")  # fmt: skip
        add("--metrics", metavar="HOST:PORT", help="serve /health and Prometheus /metrics")
        if name == "websocket":
            add("--allow-origin", action="append", type=_origin, default=[], metavar="ORIGIN",
                help="pages that may connect, as https://example.com; may be repeated")  # fmt: skip
            add("--allow-anonymous", action="store_true", help="listen off loopback with no token")
            add_recognizer(command)
            add_lips(command)
            continue
        add("--follow", default="", metavar="TEXT",
            help="only a call with this in its id, or with this KEY=VALUE, may lead")  # fmt: skip
        add(
            "--tag-calls",
            action="store_true",
            help="send every call under /call/ID, and only there",
        )
        if name == "rtp":
            add("--jitter", type=number(float, 0, 1000), default=40, metavar="MS",
                help="the jitter buffer's delay (default: %(default)s)")  # fmt: skip
            add("--payload", action="append", type=_payload, default=[], metavar="TYPE=CODEC/RATE",
                help="name a payload type, as in 111=opus/48000/2; may be repeated")  # fmt: skip
        if name == "twilio":
            add(
                "--public-url",
                metavar="URL",
                help="the wss:// URL in your TwiML (default: from Host)",
            )
            add("--allow-unsigned", action="store_true", help="listen off loopback with no token")
        add_outputs(command)


def run(args: argparse.Namespace) -> None:
    limits = Limits(args.max_calls, args.idle_timeout, args.max_speed, tuple(args.allow))
    run_server(_service(args, limits), args.listen, args.metrics)


def _service(args: argparse.Namespace, limits: Limits) -> Service[Any]:
    name, port = args.protocol, _PROTOCOLS[args.protocol][0]

    def switchboard() -> AbstractContextManager[Switchboard]:
        options = output_options(args)
        return open_switchboard(make_pipeline(args), limits, options, args.follow, args.tag_calls)

    if name == "audiosocket":
        return Service(name, port, switchboard, serve_audiosocket)
    if name == "rtp":
        rtp = partial(serve_rtp, delay=args.jitter / 1000, types=dict(args.payload))
        note = f", with a jitter buffer of {args.jitter:g} ms"
        return Service(name, port, switchboard, rtp, True, note)
    if name == "twilio":
        token = os.environ.get("TWILIO_AUTH_TOKEN", "").strip()
        if args.public_url and not token:
            warn("--public-url has no effect without TWILIO_AUTH_TOKEN")
        twilio = partial(serve_twilio, token=token, public_url=args.public_url)
        note = ", checking signatures" if token else ", without checking signatures"
        need = "set TWILIO_AUTH_TOKEN, or pass --allow-unsigned" * (
            not token and not args.allow_unsigned
        )
        return Service(name, port, switchboard, twilio, False, note, need)
    token = read_token()
    lips = partial(serve_websocket, token=token, origins=args.allow_origin)
    note = f", at /lips, {'with' if token else 'without'} a token"
    need = f"set {TOKEN_VARIABLE}, or pass --allow-anonymous" * (
        not token and not args.allow_anonymous
    )
    return Service(
        name, port, lambda: open_lips_gate(make_pipeline(args), limits), lips, False, note, need
    )


def _origin(text: str) -> str:
    """As a browser writes it. A page opened from a file has the origin `null`."""
    origin = text.strip().lower().rstrip("/")
    if origin not in ("*", "null") and not re.fullmatch(r"[a-z][a-z\d+.-]*://[^/\s*?#]+", origin):
        raise argparse.ArgumentTypeError(f"{text!r} is not like https://example.com, with no path")
    return re.sub(r"^(https://.*):443$|^(http://.*):80$", r"\1\2", origin)


def _network(text: str) -> Subnet:
    try:
        return ipaddress.ip_network(text.strip(), strict=False)
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not like 192.0.2.7 or 192.0.2.0/24"
        ) from None


def _payload(text: str) -> tuple[int, Encoding]:
    match = re.fullmatch(r"(\d{1,3})=([\w.-]+)(?:/(\d{1,6}))?(?:/([12]))?", text.strip())
    if not match or int(match[1]) > 127:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not like 96=pcm16be/16000, with a type up to 127"
        )
    # SDP declares G.722 as G722/8000.
    rate = int(match[3]) if match[3] and "722" not in match[2] else None
    if match[2].lower() == "opus":  # always declared at 48000, and decoded at any rate
        rate = SAMPLE_RATE
    try:
        return int(match[1]), make_encoding(match[2], rate, int(match[4] or 1))
    except SynfaceError as error:
        raise argparse.ArgumentTypeError(str(error)) from None
