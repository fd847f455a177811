"""`synface serve`."""

import argparse
import ipaddress
import os
import re
from contextlib import AbstractAsyncContextManager, ExitStack
from functools import partial

from synface._support.addresses import LOOPBACK, show_address
from synface._support.memory import freeze_objects, return_freed_memory
from synface.audio.codecs import Encoding, make_encoding
from synface.cli.options import add_lips, add_recognizer, make_pipeline, number, warn
from synface.cli.outputs import add_outputs, open_outputs
from synface.errors import SynfaceError
from synface.server.access import TOKEN_VARIABLE, Access, read_token
from synface.server.limits import Limits, Subnet
from synface.server.pool import SessionPool
from synface.server.run import check_exposure, open_listener, run_server
from synface.server.websocket import serve_websocket
from synface.telephony.audiosocket import serve_audiosocket
from synface.telephony.rtp import serve_rtp
from synface.telephony.switchboard import Routing, Switchboard
from synface.telephony.twilio import serve_twilio
from synface.web.files import client_routes

_PROTOCOLS = {
    "rtp": (5004, "RTP over UDP"),
    "audiosocket": (9092, "Asterisk's AudioSocket"),
    "twilio": (8080, "Twilio Media Streams; signatures are checked with TWILIO_AUTH_TOKEN"),
    "websocket": (8765, "audio in and lips out at /lips; clients give SYNFACE_TOKEN, if it is set"),
}
_NO_TOKEN = "let other machines in with no token, directly or through a proxy"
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
            add("--allow-anonymous", action="store_true", help=_NO_TOKEN)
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
            add("--allow-unsigned", action="store_true", help=_NO_TOKEN)
        add_outputs(command)


def run(args: argparse.Namespace) -> None:
    limits = Limits(args.max_calls, args.idle_timeout, args.max_speed, tuple(args.allow))
    name, port = args.protocol, _PROTOCOLS[args.protocol][0]
    token, note, needed = _credentials(args)
    check_exposure(args.listen, port, needed)
    pipeline = make_pipeline(args)
    with ExitStack() as stack:
        listener = stack.enter_context(open_listener(args.listen, port, name == "rtp"))
        protocol: AbstractAsyncContextManager[None]
        if name == "websocket":
            pool = SessionPool(limits)
            refuse = partial(_refuse_client, pool)
            access = Access(
                token, args.allow_origin, on_refusal=refuse, is_open=not needed, remedy=needed
            )
            protocol = serve_websocket(pool, listener, pipeline, access, client_routes())
            freeze_objects()
            return_freed_memory()
        else:
            osc, others, page = stack.enter_context(open_outputs(args, pipeline, limits.allows))
            routing = Routing(osc, others, page.sink if page else None, args.follow, args.tag_calls)
            pool = board = Switchboard(pipeline, limits, routing)
            if page:
                page.setup.calls = board.describe_calls
            if name == "rtp":
                protocol = serve_rtp(board, listener, args.jitter / 1000, dict(args.payload))
            elif name == "twilio":
                protocol = serve_twilio(board, listener, token, args.public_url, needed)
            else:
                protocol = serve_audiosocket(board, listener)
        ready = f"listening for {name} on {show_address(listener.getsockname())}{note}"
        run_server(pool, protocol, args.metrics, ready)


def _credentials(args: argparse.Namespace) -> tuple[str, str, str]:
    """The token, a note for the log, and what is needed before other machines may connect."""
    if args.protocol == "twilio":
        if token := os.environ.get("TWILIO_AUTH_TOKEN", "").strip():
            return token, ", checking signatures", ""
        if args.public_url:
            warn("--public-url has no effect without TWILIO_AUTH_TOKEN")
        needed = "" if args.allow_unsigned else "set TWILIO_AUTH_TOKEN, or pass --allow-unsigned"
        return "", ", without checking signatures", needed
    if args.protocol == "websocket":
        if token := read_token():
            return token, ", at /lips, with a token", ""
        needed = "" if args.allow_anonymous else f"set {TOKEN_VARIABLE}, or pass --allow-anonymous"
        return "", ", at /lips, without a token", needed
    is_rtp = args.protocol == "rtp"
    return "", f", with a jitter buffer of {args.jitter:g} ms" if is_rtp else "", ""


def _refuse_client(pool: SessionPool, reason: str, complaint: str) -> None:
    advice = "; if it is yours, name it with --allow-origin" if reason == "origin" else ""
    pool.refuse(reason, complaint + advice)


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
    if match[2].lower() == "opus":  # whatever is declared, it is decoded at 48000
        rate = None
    try:
        return int(match[1]), make_encoding(match[2], rate, int(match[4] or 1))
    except SynfaceError as error:
        raise argparse.ArgumentTypeError(str(error)) from None
