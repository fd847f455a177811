# A streamer's room: measured rooms, music behind the voice, and a voice without words. english.yaml
# and world.yaml explain the keys that are not explained here.
version: 1
extends: world-finish
seed: 4

data:
  music: music/train      # a folder of music and game sounds without voices; optional
  wordless:               # recordings of a voice without words -> the phone to show; optional.
    vocal/train/*-oo-*: UW              # The first pattern that matches counts,
    vocal/train/vocal-hum-*: M          # and such a file is not used as noise.
    vocal/train/*: AA
    noise/train/event-baby-cry.*: AA
    noise/train/event-person-sneeze.*: AA

augment:
  measured_room: 0.34     # of data.rooms, with the direct sound from 6 dB under the rest to 16 over
  room: 0.04              # of the other rows
  echo: 0.015
  music: 0.27             # 2 to 25 dB under the voice; also of the rows with no voice
  noise: 0.3
  household: 0.2          # of the noises are made-up dishes, doors, claps, paper and motors
  noise_only: 0.065
  telephone: 0.18
  wordless: 0.07          # laughs, screams, crying, coughs, yawns and held notes, as AA
  synthetic: 0.02
  revoiced: 0.07
  shifted: 0.06

schedule:
  rounds: 72
  rate: 0.0003
  decay_share: 1
  score_every: 80
