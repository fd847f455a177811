"""Make lips for a telephone call inside your own program, from mu-law audio on standard input.

Try it: ffmpeg -i speech.wav -ar 8000 -ac 1 -f mulaw - | python examples/embed_call.py
"""

import sys

import synface
from synface.telephony import Call, CallUpdate

PACKET_BYTES = 160  # 20 ms of 8 kHz mu-law


def show(update: CallUpdate) -> None:
    """Print the visemes and the frames that a packet produced."""
    for event in update.events:
        print(f"{event.time:.2f} s  {event.viseme}")
    for frame in update.frames:  # play update.audio as you draw these: the two are in step
        print(f"{frame.time:.2f} s  jawOpen {frame.weights['jawOpen']:.2f}")


recognizer = synface.Recognizer(latency_ms=50)  # one for all calls
call = Call(recognizer, "mulaw", rig="arkit", fps=30, audio=True)
while payload := sys.stdin.buffer.read(PACKET_BYTES):  # for a lost packet, show(call.gap(0.02))
    show(call.feed(payload))
show(call.close())
