"""Runs a server from start to stop: it opens the socket, serves metrics and handles signals."""

import asyncio
import logging
import os
import signal
import socket
import sys
from contextlib import AbstractAsyncContextManager, AsyncExitStack, suppress
from typing import Any

from synface._support.addresses import format_address, is_loopback, parse_address, resolve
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
    """Raise SynfaceError if a server without authentication would listen off loopback.

    Args:
        listen: HOST:PORT, of which either may be left out.
        port: The default port.
        needed: What the user must do before other machines may connect, or "" if nothing.
    """
    _, address = resolve(*parse_address(listen, port, 0))
    if needed and not is_loopback(address[0]):
        raise SynfaceError(
            f"anyone who can reach {format_address(address)} could start calls; {needed}"
        )


def open_listener(listen: str, port: int, is_udp: bool = False) -> socket.socket:
    """Return a socket that listens on HOST:PORT, by default loopback and `port`.

    Raises:
        SynfaceError: The address is wrong or in use.
    """
    family, address = resolve(*parse_address(listen, port, 0))
    listener = socket.socket(family, socket.SOCK_DGRAM if is_udp else socket.SOCK_STREAM)
    try:
        if is_udp:
            _bind_udp(listener, address)
        else:
            _bind_tcp(listener, address)
    except OSError as error:
        listener.close()
        raise SynfaceError(f"cannot listen on {format_address(address)}: {reason(error)}") from None
    return listener


def run_server(
    pool: SessionPool, protocol: AbstractAsyncContextManager[None], metrics: str | None, ready: str
) -> None:
    """Take calls until Ctrl-C or SIGTERM, and then end them all.

    Args:
        pool: Holds and polls the calls.
        protocol: Accepts calls into the pool while it is entered, as `serve_rtp(...)` does.
        metrics: The HOST:PORT for /health and /metrics, or None for no such server.
        ready: The line to log once calls can be taken.
    """

    async def serve() -> None:
        async with AsyncExitStack() as stack:
            if metrics:
                listener = open_listener(metrics, _METRICS_PORT)
                await stack.enter_async_context(
                    serve_http(listener, pool.metrics.routes(), Access(allows_proxy=True))
                )
                log.info("metrics at http://%s/metrics", format_address(listener.getsockname()))
            await stack.enter_async_context(protocol)
            polling = asyncio.create_task(pool.run())
            with suppress(NotImplementedError):  # Windows, where Ctrl-C cancels this task instead
                for number in (signal.SIGINT, signal.SIGTERM):
                    asyncio.get_running_loop().add_signal_handler(number, polling.cancel)
            log.info("%s", ready)
            with suppress(asyncio.CancelledError):
                await polling
        log.info("stopped")

    with Console(), suppress(KeyboardInterrupt), asyncio.Runner(loop_factory=new_loop) as runner:
        runner.run(serve())


def _bind_tcp(listener: socket.socket, address: Any) -> None:
    if os.name == "posix":
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    listener.bind(address)
    listener.listen()


def _bind_udp(listener: socket.socket, address: Any) -> None:
    """Bind, on Linux even if a synface server on the port below is using this one for RTCP."""
    try:
        listener.bind(address)
    except OSError:
        if sys.platform != "linux":
            raise
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.bind(address)
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 0)  # nobody may take it in turn
