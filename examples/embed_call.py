"""Lips for a telephone call, inside your own program.

Try it: ffmpeg -i speech.wav -ar 8000 -ac 1 -f mulaw - | python examples/embed_call.py
"""

import sys

import synface
from synface.telephony import Call, CallUpdate


def show(update: CallUpdate) -> None:
    for event in update.events:
        print(f"{event.time:.2f} s  {event.viseme}")
    for frame in update.frames:  # play update.audio as you draw these: the two are in step
        print(f"{frame.time:.2f} s  jawOpen {frame.weights['jawOpen']:.2f}")


recognizer = synface.Recognizer(latency_ms=50)  # one for all calls
call = Call(recognizer, "mulaw", rig="arkit", fps=30, audio=True)
while payload := sys.stdin.buffer.read(160):  # for a lost packet, show(call.gap(0.02))
    show(call.feed(payload))
show(call.close())
