# A long stage in a streamer's room, in two processes.
version: 1
extends: stream-last
seed: 7

augment: {measured_room: 0.43, music: 0.34, noise: 0.27, wordless: 0.085, household: 0.27,
          instruments: 0.3, telephone: 0.17, codec: 0.035, equaliser: 0.5}

schedule:
  rounds: 60
  passes: 2               # over each round's rows, six rounds apart
  rate: 0.0008
  decay_share: 0.9
