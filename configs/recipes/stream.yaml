# Trains for a streamer's conditions: measured rooms, music behind the voice, and laughs, screams
# and other sounds without words. english.yaml and world.yaml explain the other keys.
version: 1
extends: world-finish
seed: 4

data:
  music: music/train      # a folder of music and game sounds without voices; optional
  # Recordings of a voice without words, and the phone that labels them; optional. The first pattern
  # that matches counts, and such a file is not also used as noise.
  wordless:
    vocal/train/*-oo-*: UW
    vocal/train/vocal-hum-*: M
    vocal/train/*: AA
    noise/train/event-baby-cry.*: AA
    noise/train/event-person-sneeze.*: AA

augment:
  measured_room: 0.34     # one of data.rooms, at a direct-to-reverberant ratio of -6 to 16 dB
  room: 0.04              # the share of the examples that get neither that nor `echo`
  echo: 0.015
  music: 0.27             # 2 to 25 dB under the voice; also of the examples without speech
  noise: 0.3
  household: 0.2          # the share of noises that are synthetic dishes, doors, motors and such
  noise_only: 0.065
  telephone: 0.18
  wordless: 0.07          # laughs, screams, crying, coughs, yawns and held notes, labelled AA
  synthetic: 0.02
  revoiced: 0.07
  shifted: 0.06

schedule:
  rounds: 72
  rate: 0.0003
  decay_share: 1
  score_every: 80
