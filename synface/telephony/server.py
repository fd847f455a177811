"""A call server from start to stop: its socket, its metrics and its signals."""

import asyncio
import ipaddress
import logging
import os
import signal
import socket
import sys
from collections.abc import Callable
from contextlib import AbstractAsyncContextManager, AsyncExitStack, suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

from aiohttp import web

from synface._support.addresses import parse_address, resolve, show_address
from synface._support.loops import new_loop
from synface._support.text import reason
from synface.api.pipeline import Pipeline
from synface.errors import SynfaceError
from synface.runtime.console import Console
from synface.runtime.outputs import OutputOptions, open_outputs, require_live
from synface.telephony.limits import Limits
from synface.telephony.switchboard import Switchboard

log = logging.getLogger("synface")
_METRICS_PORT = 9464


class Service(NamedTuple):
    """A protocol, with its own options already given."""

    name: str
    port: int  # unless another is named
    serve: Callable[[Switchboard, socket.socket], AbstractAsyncContextManager[None]]
    is_udp: bool = False
    note: str = ""  # for the line that says it is ready
    if_exposed: str = ""  # what the user must do before it may listen off loopback


@dataclass(frozen=True)
class ServerOptions:
    listen: str
    limits: Limits
    metrics: str | None = None
    follow: str = ""
    tag_calls: bool = False


def run_server(
    service: Service, server: ServerOptions, options: OutputOptions, load: Callable[[], Pipeline]
) -> None:
    """Take calls until Ctrl-C or SIGTERM. `load` waits until the address has been checked."""
    family, address = resolve(*parse_address(server.listen, service.port, 0))
    if service.if_exposed and not ipaddress.ip_address(address[0].partition("%")[0]).is_loopback:
        raise SynfaceError(
            f"anyone who can reach {show_address(address)} could start calls; {service.if_exposed}"
        )
    require_live(pipeline := load())
    logging.getLogger("aiohttp").setLevel(logging.CRITICAL)  # it would quote strangers' requests
    with (
        _bind(family, address, service.is_udp) as listener,
        Console(),
        open_outputs(options, pipeline) as outputs,
        suppress(KeyboardInterrupt),
    ):
        board = Switchboard(outputs, server.limits, server.follow, server.tag_calls)
        where = show_address(listener.getsockname())
        ready = f"listening for {service.name} on {where}{service.note}"
        with asyncio.Runner(loop_factory=new_loop) as runner:
            runner.run(_serve(board, service.serve(board, listener), server.metrics, ready))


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
        if udp:
            _bind_over_rtcp(listener, address)
        else:
            listener.bind(address)
            listener.listen()
    except OSError as error:
        listener.close()
        raise SynfaceError(f"cannot listen on {show_address(address)}: {reason(error)}") from None
    return listener


def _bind_over_rtcp(listener: socket.socket, address: Any) -> None:
    """A server on the port below holds this one for RTCP, and on Linux gives way."""
    try:
        listener.bind(address)
    except OSError:
        if sys.platform != "linux":
            raise
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.bind(address)
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 0)
