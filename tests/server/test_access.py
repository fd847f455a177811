"""One rule for hosts and origins, on every server that speaks HTTP."""

import http.client
from contextlib import closing, suppress
from urllib.parse import urlsplit

import pytest

from tests.harness.processes import Process, Server, free_port, wait_for

UPGRADE = {
    "Upgrade": "websocket",
    "Connection": "Upgrade",
    "Sec-WebSocket-Key": "dGhlIHNhbXBsZSBub25jZQ==",
    "Sec-WebSocket-Version": "13",
}
PROXY = """
listen proxy
    mode http
    option forwardfor
    bind 127.0.0.1:{}
    server synface 127.0.0.1:{}
"""


def status(port, path, **headers):
    with closing(http.client.HTTPConnection("127.0.0.1", port)) as connection:
        connection.request("GET", path, headers=headers)
        return connection.getresponse().status


@pytest.mark.parametrize("protocol", ["twilio", "websocket"])
def test_no_other_sites_page_gets_in(protocol, receiver):
    options = ["--osc", receiver.target, "--preview-port", 0] if protocol == "twilio" else []
    with Server(protocol, *options, env={"TWILIO_AUTH_TOKEN": "", "SYNFACE_TOKEN": ""}) as server:
        sockets = [(server.port, "/lips")]
        if options:
            sockets.append((urlsplit(server.expect(r"preview at (\S+)")[1]).port, "/stream"))
        for place in sockets:
            assert status(*place, **UPGRADE, Origin=f"http://127.0.0.1:{place[0]}") == 101
            assert status(*place, **UPGRADE, Host="proxy.example") == 403
            for header in ("X-Forwarded-For", "Forwarded", "X-Real-IP", "Via"):
                assert status(*place, **UPGRADE, **{header: "192.0.2.1"}) == 403
            assert status(*place, **UPGRADE, Origin="https://other.example") == 403
            assert status(*place, **UPGRADE, Host="a.example", Origin="http://a.example") == 403
        for place in (*sockets, (urlsplit(server.metrics_url).port, "/health")):
            assert status(*place, Host="a.example") == 403
            assert status(*place, Host="a.example", Upgrade="websocket") == 403
        server.expect("--allow-(anonymous|unsigned)")


@pytest.mark.parametrize(
    ("protocol", "options", "token", "answer"),
    [
        ("websocket", [], "", 403),
        ("websocket", [], "s3cret", 101),
        ("websocket", ["--allow-anonymous"], "", 101),
        ("twilio", [], "", 403),
        ("twilio", ["--allow-unsigned"], "", 101),
    ],
)
def test_behind_a_real_proxy(tmp_path, protocol, options, token, answer):
    port = free_port()
    with Server(
        protocol, *options, env={"TWILIO_AUTH_TOKEN": "", "SYNFACE_TOKEN": token}
    ) as server:
        (config := tmp_path / "haproxy.cfg").write_text(PROXY.format(port, server.port))
        with Process("haproxy", "-db", "-f", config):

            def through_the_proxy():
                with suppress(ConnectionError):
                    return status(port, f"/lips?token={token or 'none'}", **UPGRADE)

            assert wait_for(through_the_proxy, "HAProxy") == answer
