"""A call server from start to stop: its socket, its metrics and its signals."""

import asyncio
import logging
import os
import signal
import socket
import sys
from contextlib import AbstractAsyncContextManager, AsyncExitStack, suppress
from typing import Any

from synface._support.addresses import is_loopback, parse_address, resolve, show_address
from synface._support.console import Console
from synface._support.loops import new_loop
from synface._support.text import reason
from synface.errors import SynfaceError
from synface.server.access import Access
from synface.server.http import serve_http
from synface.server.pool import SessionPool

log = logging.getLogger("synface")
_METRICS_PORT = 9464


def check_exposure(listen: str, port: int, needed: str) -> None:
    """`needed` is what the user must do first, if the address is off loopback."""
    address = resolve(*parse_address(listen, port, 0))[1]
    if needed and not is_loopback(address[0]):
        raise SynfaceError(
            f"anyone who can reach {show_address(address)} could start calls; {needed}"
        )


def open_listener(listen: str, port: int, is_udp: bool = False) -> socket.socket:
    return _bind(*resolve(*parse_address(listen, port, 0)), is_udp)


def run_server(
    pool: SessionPool, protocol: AbstractAsyncContextManager[None], metrics: str | None, ready: str
) -> None:
    """Take calls until Ctrl-C or SIGTERM."""

    async def serve() -> None:
        async with AsyncExitStack() as stack:
            if metrics:
                listener = open_listener(metrics, _METRICS_PORT)
                await stack.enter_async_context(
                    serve_http(listener, pool.metrics.routes(), Access(allows_proxy=True))
                )
                log.info("metrics at http://%s/metrics", show_address(listener.getsockname()))
            await stack.enter_async_context(protocol)
            calls = asyncio.create_task(pool.run())
            with suppress(NotImplementedError):  # Windows, where Ctrl-C cancels this task instead
                for stop in (signal.SIGINT, signal.SIGTERM):
                    asyncio.get_running_loop().add_signal_handler(stop, calls.cancel)
            log.info("%s", ready)
            with suppress(asyncio.CancelledError):
                await calls
        log.info("stopped")

    with Console(), suppress(KeyboardInterrupt), asyncio.Runner(loop_factory=new_loop) as runner:
        runner.run(serve())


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
