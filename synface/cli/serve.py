"""`synface serve` runs a server that follows many voices at once.

Telephone calls come over RTP, AudioSocket or Twilio, and their lips go to the same outputs as those
of `synface live`. A WebSocket client gets its lips back over its own connection.
"""

import argparse
import ipaddress
import os
import re
import socket
from contextlib import AbstractAsyncContextManager, ExitStack
from functools import partial
from typing import NamedTuple

from synface._support.addresses import LOOPBACK, format_address
from synface._support.memory import freeze_objects, return_freed_memory
from synface.audio.codecs import Encoding, make_encoding
from synface.cli.argument_types import number
from synface.cli.options import add_lip_options, add_recognition_options, make_pipeline, warn
from synface.cli.outputs import Outputs, add_live_options, open_outputs
from synface.errors import SynfaceError
from synface.pipeline.pipeline import Pipeline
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

_DEFAULT_PORTS = {"rtp": 5004, "audiosocket": 9092, "twilio": 8080, "websocket": 8765}
_SUMMARIES = {
    "rtp": "take calls as RTP over UDP",
    "audiosocket": "take calls over Asterisk's AudioSocket",
    "twilio": "take Twilio Media Streams, checking their signatures with TWILIO_AUTH_TOKEN",
    "websocket": "take audio and return lips at /lips; clients give SYNFACE_TOKEN, if it is set",
}
_NO_TOKEN_HELP = "let other machines connect with no token, directly or through a proxy"
# A voice agent is silent for long, and then sends a whole answer at once.
_WEBSOCKET_LIMITS = Limits(idle_seconds=3600, speed=20)
_MAX_PAYLOAD_TYPE = 127  # RTP has seven bits for it
_Server = tuple[SessionPool, AbstractAsyncContextManager[None]]  # the calls, and what accepts them


class _Credentials(NamedTuple):
    token: str = ""  # the secret that clients must know, if any
    remedy: str = ""  # what the user must do before other machines may connect; "" if nothing
    log_note: str = ""  # ends the line that says where the server is listening


def configure(parser: argparse.ArgumentParser) -> None:
    """Add a subcommand for each protocol, with its options."""
    protocols = parser.add_subparsers(dest="protocol", required=True, metavar="PROTOCOL")
    for name, summary in _SUMMARIES.items():
        command = protocols.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        if name == "websocket":
            _add_server_options(command, _DEFAULT_PORTS[name], _WEBSOCKET_LIMITS)
            _add_websocket_options(command)
        else:
            _add_server_options(command, _DEFAULT_PORTS[name], Limits())
            _add_telephony_options(command, name)


def _add_server_options(parser: argparse.ArgumentParser, port: int, defaults: Limits) -> None:
    parser.add_argument(
        "--listen",
        default=f"{LOOPBACK}:{port}",
        metavar="HOST:PORT",
        help="listen at this address (default: %(default)s)",
    )
    parser.add_argument(
        "--allow",
        action="append",
        type=_parse_network,
        default=[],
        metavar="ADDRESS[/BITS]",
        help="take calls only from this address or network; may be repeated (default: from any)",
    )
    parser.add_argument(
        "--max-calls",
        type=number(int, 1, 10_000),
        default=defaults.calls,
        metavar="N",
        help="take at most this many calls at once (default: %(default)s)",
    )
    parser.add_argument(
        "--max-speed",
        type=number(float, 1.1, 1000),
        default=defaults.speed,
        metavar="X",
        help="take a call's audio at up to this many times real time (default: %(default)s)",
    )
    parser.add_argument(
        "--idle-timeout",
        type=number(float, 0.5, 86_400),
        default=defaults.idle_seconds,
        metavar="S",
        help="end a call that sends nothing for this many seconds (default: %(default)s)",
    )
    parser.add_argument(
        "--metrics",
        metavar="HOST:PORT",
        help="serve /health and Prometheus's /metrics at this address (default: off)",
    )


def _add_websocket_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--allow-origin",
        action="append",
        type=_parse_origin,
        default=[],
        metavar="ORIGIN",
        help="let pages from this origin connect, such as https://example.com; may be repeated",
    )
    parser.add_argument("--allow-anonymous", action="store_true", help=_NO_TOKEN_HELP)
    add_recognition_options(parser)
    add_lip_options(parser)


def _add_telephony_options(parser: argparse.ArgumentParser, protocol: str) -> None:
    parser.add_argument(
        "--follow",
        default="",
        metavar="TEXT",
        help="send to the main outputs only a call whose id contains this text, or that has this "
        "KEY=VALUE or :PORT (default: the oldest call)",
    )
    parser.add_argument(
        "--tag-calls",
        action="store_true",
        help="send every call's OSC under /call/ID, and only there",
    )
    if protocol == "rtp":
        parser.add_argument(
            "--jitter",
            type=number(float, 0, 1000),
            default=40,
            metavar="MS",
            help="hold packets in the jitter buffer for this many ms (default: %(default)s)",
        )
        parser.add_argument(
            "--payload",
            action="append",
            type=_parse_payload,
            default=[],
            metavar="TYPE=CODEC/RATE",
            help="decode a payload type with this codec, as in 111=opus/48000/2; may be repeated",
        )
    if protocol == "twilio":
        parser.add_argument(
            "--public-url",
            metavar="URL",
            help="check signatures against this wss:// URL from your TwiML "
            "(default: the request's host and path)",
        )
        parser.add_argument("--allow-unsigned", action="store_true", help=_NO_TOKEN_HELP)
    add_live_options(parser)


def run(args: argparse.Namespace) -> None:
    """Take calls until Ctrl-C or SIGTERM."""
    limits = Limits(args.max_calls, args.idle_timeout, args.max_speed, tuple(args.allow))
    default_port = _DEFAULT_PORTS[args.protocol]
    credentials = _read_credentials(args)
    check_exposure(args.listen, default_port, credentials.remedy)
    pipeline = make_pipeline(args)
    with ExitStack() as stack:
        is_udp = args.protocol == "rtp"
        listener = stack.enter_context(open_listener(args.listen, default_port, is_udp))
        if args.protocol == "websocket":
            pool, protocol = _websocket_server(args, listener, pipeline, limits, credentials)
        else:
            outputs = stack.enter_context(open_outputs(args, pipeline, limits.allows))
            pool, protocol = _telephony_server(
                args, listener, pipeline, limits, credentials, outputs
            )
        address = format_address(listener.getsockname())
        note = f", with a jitter buffer of {args.jitter:g} ms" if is_udp else credentials.log_note
        run_server(
            pool, protocol, args.metrics, f"listening for {args.protocol} on {address}{note}"
        )


def _read_credentials(args: argparse.Namespace) -> _Credentials:
    """Read the protocol's token from the environment. RTP and AudioSocket have none."""
    if args.protocol == "twilio":
        if token := os.environ.get("TWILIO_AUTH_TOKEN", "").strip():
            return _Credentials(token, log_note=", checking signatures")
        if args.public_url:
            warn("--public-url has no effect without TWILIO_AUTH_TOKEN")
        remedy = "" if args.allow_unsigned else "set TWILIO_AUTH_TOKEN, or pass --allow-unsigned"
        return _Credentials(remedy=remedy, log_note=", without checking signatures")
    if args.protocol == "websocket":
        if token := read_token():
            return _Credentials(token, log_note=", at /lips, with a token")
        remedy = "" if args.allow_anonymous else f"set {TOKEN_VARIABLE}, or pass --allow-anonymous"
        return _Credentials(remedy=remedy, log_note=", at /lips, without a token")
    return _Credentials()


def _websocket_server(
    args: argparse.Namespace,
    listener: socket.socket,
    pipeline: Pipeline,
    limits: Limits,
    credentials: _Credentials,
) -> _Server:
    pool = SessionPool(limits)
    access = Access(
        credentials.token,
        args.allow_origin,
        on_refusal=partial(_report_refusal, pool),
        allows_anonymous=not credentials.remedy,
        remedy=credentials.remedy,
    )
    protocol = serve_websocket(pool, listener, pipeline, access, client_routes())
    freeze_objects()
    return_freed_memory()
    return pool, protocol


def _telephony_server(
    args: argparse.Namespace,
    listener: socket.socket,
    pipeline: Pipeline,
    limits: Limits,
    credentials: _Credentials,
    outputs: Outputs,
) -> _Server:
    page = outputs.page
    make_page_sink = page.sink if page else None
    routing = Routing(
        outputs.osc, outputs.single_face_sinks, make_page_sink, args.follow, args.tag_calls
    )
    board = Switchboard(pipeline, limits, routing)
    if page:
        page.setup.calls = board.describe_calls
        if args.monitor or args.speaker:
            page.setup.choose_heard_call = board.choose_lead
    if args.protocol == "rtp":
        return board, serve_rtp(board, listener, args.jitter / 1000, dict(args.payload))
    if args.protocol == "twilio":
        return board, serve_twilio(
            board, listener, credentials.token, args.public_url, credentials.remedy
        )
    return board, serve_audiosocket(board, listener)


def _report_refusal(pool: SessionPool, reason: str, complaint: str) -> None:
    advice = "; if it is yours, name it with --allow-origin" if reason == "origin" else ""
    pool.refuse(reason, complaint + advice)


def _parse_origin(text: str) -> str:
    """Return the origin as a browser sends it. A page opened from a file has the origin `null`."""
    origin = text.strip().lower().rstrip("/")
    if origin not in ("*", "null") and not re.fullmatch(r"[a-z][a-z\d+.-]*://[^/\s*?#]+", origin):
        raise argparse.ArgumentTypeError(f"{text!r} is not like https://example.com, with no path")
    # Browsers leave a default port out.
    return re.sub(r"^(https://.*):443$|^(http://.*):80$", r"\1\2", origin)


def _parse_network(text: str) -> Subnet:
    try:
        return ipaddress.ip_network(text.strip(), strict=False)
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not like 192.0.2.7 or 192.0.2.0/24"
        ) from None


def _parse_payload(text: str) -> tuple[int, Encoding]:
    """Parse TYPE=CODEC[/RATE][/CHANNELS] into an RTP payload type and its encoding."""
    match = re.fullmatch(r"(\d{1,3})=([\w.-]+)(?:/(\d{1,6}))?(?:/([12]))?", text.strip())
    if not match or int(match[1]) > _MAX_PAYLOAD_TYPE:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not like 96=pcm16be/16000, with a type up to {_MAX_PAYLOAD_TYPE}"
        )
    payload_type, codec, declared_rate, channels = match.groups()
    # SDP declares G.722 as 8 kHz though it is 16, and Opus is always decoded at 48 kHz.
    has_own_rate = "722" in codec or codec.lower() == "opus"
    rate = int(declared_rate) if declared_rate and not has_own_rate else None
    try:
        return int(payload_type), make_encoding(codec, rate, int(channels or 1))
    except SynfaceError as error:
        raise argparse.ArgumentTypeError(str(error)) from None
