"""A real SIP call from baresip, answered so that its RTP goes to a port of our choice."""

import re
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import soundfile
from scipy.signal import resample_poly

from synface._support.arrays import Floats
from tests.harness.processes import Process, free_port

_CONFIG = """
sip_listen 127.0.0.1:{port}
net_interface 127.0.0.1
module_path /usr/lib/baresip/modules
module opus.so
module aufile.so
module_tmp account.so
module_app menu.so
audio_source aufile,{folder}/voice.wav
audio_player aufile,{folder}/heard.wav
audio_alert aufile,{folder}/alert.wav
rtcp_mux yes
"""
_ANSWER = (
    "v=0\r\no=- 1 1 IN IP4 127.0.0.1\r\ns=-\r\nc=IN IP4 127.0.0.1\r\nt=0 0\r\n"
    "m=audio {port} RTP/AVP 96\r\na=rtpmap:96 opus/48000/2\r\na=rtcp-mux\r\na=sendrecv\r\n"
)


@contextmanager
def softphone_call(folder: Path, speech: Floats, rtp_port: int) -> Iterator[Process]:
    """It says `speech` (16 kHz) in Opus, as payload type 96, and hangs up."""
    wide = resample_poly(speech, 3, 1)[:, None].repeat(2, axis=1)
    soundfile.write(folder / "voice.wav", wide, 48_000, "PCM_16")
    (folder / "config").write_text(_CONFIG.format(port=free_port(), folder=folder))
    (folder / "accounts").write_text("<sip:caller@127.0.0.1>;regint=0\n")
    with socket.socket(type=socket.SOCK_DGRAM) as callee:
        callee.bind(("127.0.0.1", 0))
        callee.settimeout(60)
        address = f"sip:lips@127.0.0.1:{callee.getsockname()[1]}"
        with Process("baresip", "-f", folder, "-e", f"/dial {address}") as phone:
            invitation, caller = callee.recvfrom(9000)
            echoed = re.findall(r"(?m)^(?:Via|From|To|Call-ID|CSeq):[^\r]*", invitation.decode())
            body = _ANSWER.format(port=rtp_port)
            lines = [
                "SIP/2.0 200 OK",
                *(line + ";tag=1" * line.startswith("To:") for line in echoed),
                f"Contact: <{address}>",
                "Content-Type: application/sdp",
                f"Content-Length: {len(body)}",
            ]
            callee.sendto("\r\n".join([*lines, "", body]).encode(), caller)
            yield phone
