"""`synface serve`."""

import argparse
import asyncio
import ipaddress
import logging
import os
import re
import signal
import socket
from contextlib import AbstractAsyncContextManager, AsyncExitStack, suppress
from typing import Any

from aiohttp import web

from synface.addresses import LOOPBACK, parse_address, resolve, show_address
from synface.cli.console import Console
from synface.cli.options import log, make_recognizer, number
from synface.cli.running import add_outputs, open_outputs, require_live
from synface.errors import SynfaceError
from synface.telephony.audiosocket import serve_audiosocket
from synface.telephony.codecs import Encoding, make_encoding
from synface.telephony.limits import Limits, Network
from synface.telephony.rtp import serve_rtp
from synface.telephony.switchboard import Switchboard
from synface.telephony.twilio import serve_twilio
from synface.text import reason

_PROTOCOLS = {
    "rtp": (5004, "RTP over UDP"),
    "audiosocket": (9092, "Asterisk's AudioSocket"),
    "twilio": (8080, "Twilio Media Streams; signatures are checked with TWILIO_AUTH_TOKEN"),
}
_METRICS_PORT = 9464


def configure(parser: argparse.ArgumentParser) -> None:
    protocols = parser.add_subparsers(dest="protocol", required=True, metavar="PROTOCOL")
    for name, (port, summary) in _PROTOCOLS.items():
        command = protocols.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        add = command.add_argument
        add(
            "--listen",
            default=f"{LOOPBACK}:{port}",
            metavar="HOST:PORT",
            help="default: %(default)s",
        )
        add("--allow", action="append", type=_network, default=[], metavar="ADDRESS[/BITS]",
            help="take calls only from here; may be repeated")  # fmt: skip
        add("--max-calls", type=number(int, 1, 10_000), default=Limits.calls, metavar="N",
            help="default: %(default)s")  # fmt: skip
        add("--max-speed", type=number(float, 1.1, 1000), default=Limits.speed, metavar="X",
            help="audio rate of a call, in times real time (default: %(default)s)")  # fmt: skip
        add("--idle-timeout", type=number(float, 0.5, 86_400), default=Limits.idle_seconds,
            metavar="S", help="end a call silent this long (default: %(default)s)")  # fmt: skip
        add("--metrics", metavar="HOST:PORT", help="serve /health and Prometheus /metrics")
        add("--follow", default="", metavar="TEXT", help="only a call with this in its id may lead")
        add(
            "--tag-calls",
            action="store_true",
            help="send every call under /call/ID, and only there",
        )
        if name == "rtp":
            add("--jitter", type=number(float, 0, 1000), default=40, metavar="MS",
                help="the jitter buffer's delay (default: %(default)s)")  # fmt: skip
            add("--payload", action="append", type=_payload, default=[], metavar="TYPE=CODEC/RATE",
                help="name a payload type, as in 96=pcm16be/16000; may be repeated")  # fmt: skip
        if name == "twilio":
            add(
                "--public-url",
                metavar="URL",
                help="the wss:// URL in your TwiML (default: from Host)",
            )
            add("--allow-unsigned", action="store_true", help="listen off loopback with no token")
        add_outputs(command)


def run(args: argparse.Namespace) -> None:
    family, address = resolve(*parse_address(args.listen, _PROTOCOLS[args.protocol][0], 0))
    token = os.environ.get("TWILIO_AUTH_TOKEN", "").strip()
    exposed = not ipaddress.ip_address(address[0].partition("%")[0]).is_loopback
    if args.protocol == "twilio" and exposed and not token and not args.allow_unsigned:
        raise SynfaceError(
            f"anyone who can reach {show_address(address)} could start calls; "
            "set TWILIO_AUTH_TOKEN, or pass --allow-unsigned"
        )
    recognizer = make_recognizer(args)
    require_live(recognizer)
    logging.getLogger("aiohttp").setLevel(logging.CRITICAL)  # it would quote strangers' requests
    limits = Limits(args.max_calls, args.idle_timeout, args.max_speed, tuple(args.allow))
    with (
        _bind(family, address, args.protocol == "rtp") as listener,
        Console(),
        open_outputs(args, recognizer) as outputs,
        suppress(KeyboardInterrupt),
    ):
        board = Switchboard(recognizer, outputs, limits, args.follow, args.tag_calls)
        if args.protocol == "rtp":
            server = serve_rtp(board, listener, args.jitter / 1000, dict(args.payload))
            note = f", with a jitter buffer of {args.jitter:g} ms"
        elif args.protocol == "twilio":
            server = serve_twilio(board, listener, token, args.public_url)
            note = ", checking signatures" if token else ", without checking signatures"
        else:
            server, note = serve_audiosocket(board, listener), ""
        ready = f"listening for {args.protocol} on {show_address(listener.getsockname())}{note}"
        asyncio.run(_serve(board, server, args.metrics, ready))


async def _serve(
    board: Switchboard, server: AbstractAsyncContextManager[None], metrics: str | None, ready: str
) -> None:
    async with AsyncExitStack() as stack:
        if metrics:
            listener = _bind(*resolve(*parse_address(metrics, _METRICS_PORT, 0)), False)
            runner = web.AppRunner(
                board.metrics.application(), access_log=None, shutdown_timeout=0.2
            )
            await runner.setup()
            stack.push_async_callback(runner.cleanup)
            await web.SockSite(runner, listener).start()
            log.info("metrics at http://%s/metrics", show_address(listener.getsockname()))
        await stack.enter_async_context(server)
        calls = asyncio.create_task(board.run())
        with suppress(NotImplementedError):  # Windows, where Ctrl-C cancels this task instead
            for stop in (signal.SIGINT, signal.SIGTERM):
                asyncio.get_running_loop().add_signal_handler(stop, calls.cancel)
        log.info("%s", ready)
        with suppress(asyncio.CancelledError):
            await calls
    log.info("stopped")


def _bind(family: socket.AddressFamily, address: Any, udp: bool) -> socket.socket:
    listener = socket.socket(family, socket.SOCK_DGRAM if udp else socket.SOCK_STREAM)
    try:
        if not udp and os.name == "posix":
            listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.bind(address)
        if not udp:
            listener.listen()
    except OSError as error:
        listener.close()
        raise SynfaceError(f"cannot listen on {show_address(address)}: {reason(error)}") from None
    return listener


def _network(text: str) -> Network:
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
    try:
        return int(match[1]), make_encoding(match[2], rate, int(match[4] or 1))
    except SynfaceError as error:
        raise argparse.ArgumentTypeError(str(error)) from None
