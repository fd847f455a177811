"""A call server from start to stop: its socket, its metrics and its signals."""

import asyncio
import logging
import os
import signal
import socket
import sys
from collections.abc import Callable
from contextlib import AbstractAsyncContextManager, AbstractContextManager, AsyncExitStack, suppress
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from aiohttp import web

from synface._support.addresses import is_loopback, parse_address, resolve, show_address
from synface._support.loops import new_loop
from synface._support.text import reason
from synface.errors import SynfaceError
from synface.runtime.console import Console
from synface.telephony.gate import Gate

log = logging.getLogger("synface")
_METRICS_PORT = 9464


G = TypeVar("G", bound=Gate)


@dataclass(frozen=True)
class Service(Generic[G]):
    """A protocol, with its own options already given."""

    name: str
    port: int  # unless another is named
    open_gate: Callable[[], AbstractContextManager[G]]  # called once the address has been checked
    serve: Callable[[G, socket.socket], AbstractAsyncContextManager[None]]
    is_udp: bool = False
    note: str = ""  # for the line that says it is ready
    if_exposed: str = ""  # what the user must do before it may listen off loopback


def run_server(service: Service[Any], listen: str, metrics: str | None) -> None:
    """Take calls until Ctrl-C or SIGTERM."""
    family, address = resolve(*parse_address(listen, service.port, 0))
    if service.if_exposed and not is_loopback(address[0]):
        raise SynfaceError(
            f"anyone who can reach {show_address(address)} could start calls; {service.if_exposed}"
        )
    logging.getLogger("aiohttp").setLevel(logging.CRITICAL)  # it would quote strangers' requests
    with (
        service.open_gate() as gate,
        _bind(family, address, service.is_udp) as listener,
        Console(),
        suppress(KeyboardInterrupt),
        asyncio.Runner(loop_factory=new_loop) as runner,
    ):
        where = show_address(listener.getsockname())
        ready = f"listening for {service.name} on {where}{service.note}"
        runner.run(_serve(gate, service.serve(gate, listener), metrics, ready))


async def _serve(
    gate: Gate, server: AbstractAsyncContextManager[None], metrics: str | None, ready: str
) -> None:
    async with AsyncExitStack() as stack:
        if metrics:
            listener = _bind(*resolve(*parse_address(metrics, _METRICS_PORT, 0)), False)
            runner = web.AppRunner(
                gate.metrics.application(), access_log=None, shutdown_timeout=0.2
            )
            await runner.setup()
            stack.push_async_callback(runner.cleanup)
            await web.SockSite(runner, listener).start()
            log.info("metrics at http://%s/metrics", show_address(listener.getsockname()))
        await stack.enter_async_context(server)
        calls = asyncio.create_task(gate.run())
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
