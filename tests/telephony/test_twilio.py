import asyncio
import base64
import os

import aiohttp
import pytest
from twilio.request_validator import RequestValidator

from synface.telephony.twilio import is_signed
from tests.harness.processes import Server, wait_for
from tests.harness.senders import cut
from tests.helpers import run

TOKEN, URL = "made-up-token", "wss://lips.example/calls"
NO_TOKEN = {"TWILIO_AUTH_TOKEN": ""}


def signature(url=URL, token=TOKEN):
    return RequestValidator(token).compute_signature(url, {})


def script(mulaw, call="CA1", tracks=("inbound",), delays=(0, 0)):
    form = {"encoding": "audio/x-mulaw", "sampleRate": 8000, "channels": 1}
    yield {"event": "connected", "protocol": "Call", "version": "1.0.0"}
    yield {
        "event": "start",
        "start": {"callSid": call, "streamSid": "MZ1", "tracks": tracks, "mediaFormat": form},
    }
    for n, piece in enumerate(cut(mulaw)):
        for track, delay in zip(tracks, delays, strict=False):
            media = {
                "track": track,
                "timestamp": str(delay + 20 * n),
                "payload": base64.b64encode(piece).decode(),
            }
            yield {"event": "media", "streamSid": "MZ1", "media": media}
    yield {"event": "dtmf", "dtmf": {"digit": "1"}}
    yield {"event": "stop", "stop": {"callSid": call}}


def call(server, messages, headers=None, then=lambda: None):
    """The code with which the server closes, or the HTTP status with which it refuses."""

    async def converse():
        url = f"ws://127.0.0.1:{server.port}/calls"
        async with (
            aiohttp.ClientSession() as session,
            session.ws_connect(url, headers=headers) as stream,
        ):
            for message in messages:
                await (stream.send_str if isinstance(message, str) else stream.send_json)(message)
            then()
            await stream.receive(60)
            return stream.close_code

    try:
        return asyncio.run(converse())
    except aiohttp.WSServerHandshakeError as error:
        return error.status


@pytest.mark.parametrize("signed", [URL, URL + "/", "wss://lips.example:443/calls"])
def test_signatures_are_those_of_twilios_library(signed):
    assert is_signed(TOKEN, URL, signature(signed))
    assert not is_signed(TOKEN, URL + "x", signature(signed))


@pytest.mark.parametrize("options", [(), ("--public-url", URL)])
def test_only_signed_calls_get_in(receiver, mulaw, wanted, options):
    host = {} if options else {"Host": "lips.example"}
    with Server(
        "twilio", "--osc", receiver.target, *options, env={"TWILIO_AUTH_TOKEN": TOKEN}
    ) as server:
        assert call(server, [], host) == 403
        assert call(server, [], host | {"X-Twilio-Signature": signature(token="other")}) == 403
        assert call(server, script(mulaw), host | {"X-Twilio-Signature": signature()}) == 1000
        wait_for(lambda: len(receiver.changes()) >= len(wanted), "the call's events")
    assert receiver.changes() == wanted
    assert TOKEN not in server.text


def test_both_tracks_and_a_hostile_id(receiver, mulaw, wanted):
    with Server("twilio", "--osc", receiver.target, "--fps", 5, env=NO_TOKEN) as server:
        assert (
            call(server, script(mulaw, "a/*\n<b>\x1b", ("outbound", "inbound"), (2000, 0))) == 1000
        )
        assert server.stop() == 0
    assert receiver.changes() == receiver.changes("/call/a____b__-inbound/synface/viseme") == wanted
    assert receiver.changes("/call/a____b__-outbound/synface/viseme") == [
        (round(t + 2, 3), v) for t, v in wanted
    ]
    assert "<b>" not in server.text and "\x1b" not in server.text


def test_bad_streams_end_alone(receiver, mulaw):
    opening = list(script(mulaw))[:50]
    with Server("twilio", "--osc", receiver.target, "--idle-timeout", 2, env=NO_TOKEN) as server:
        assert call(server, [], {"Origin": "https://other.example"}) == 403
        assert call(server, [*opening, "not json"]) == 1007
        assert call(server, [*opening, {"event": "media", "media": {"payload": "*"}}]) == 1007
        assert call(server, [*opening, "x" * 70_000]) in (1009, 1006)
        assert call(server, opening) == 1000
        server.expect(": idle")
        assert (
            call(
                server,
                opening,
                then=lambda: (
                    wait_for(lambda: server.text.count("started") == 5, "it"),
                    server.popen.terminate(),
                ),
            )
            == 1000
        )
        assert server.wait() == 0
    assert receiver.changes()[-1][1] == "sil"
    assert "Traceback" not in server.text


def test_off_loopback_it_needs_a_token():
    result = run("serve", "twilio", "--listen", "0.0.0.0:0", env=os.environ | NO_TOKEN)
    assert (
        result.returncode == 1
        and "TWILIO_AUTH_TOKEN" in result.stderr
        and "--allow-unsigned" in result.stderr
    )
