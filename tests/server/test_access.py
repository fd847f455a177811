"""One rule for hosts and origins, on every server that speaks HTTP."""

import http.client
from contextlib import closing
from urllib.parse import urlsplit

import pytest

from tools.harness import Server

UPGRADE = {
    "Upgrade": "websocket",
    "Connection": "Upgrade",
    "Sec-WebSocket-Key": "dGhlIHNhbXBsZSBub25jZQ==",
    "Sec-WebSocket-Version": "13",
}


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
            assert status(*place, **UPGRADE, Host="proxy.example") == 101  # no page sends that
            assert status(*place, **UPGRADE, Origin="https://other.example") == 403
            assert status(*place, **UPGRADE, Host="a.example", Origin="http://a.example") == 403
        for place in (*sockets, (urlsplit(server.metrics_url).port, "/health")):
            assert status(*place, Host="a.example") == 403
