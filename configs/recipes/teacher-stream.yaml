# The bundled teacher: with the real music, laughs and screams that stream.yaml explains.
version: 1
extends: teacher

data:
  music: music/train
  wordless:
    vocal/train/*-oo-*: UW
    vocal/train/vocal-hum-*: M
    vocal/train/*: AA
    noise/train/event-baby-cry.*: AA
    noise/train/event-person-sneeze.*: AA
