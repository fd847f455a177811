"""The event loop that every server runs on."""

import asyncio


def new_loop() -> asyncio.AbstractEventLoop:
    """Windows's default one stops accepting for good when a client resets (CPython issue 93821)."""
    return asyncio.SelectorEventLoop()
