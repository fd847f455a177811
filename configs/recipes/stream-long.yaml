# A long stage with the augmentation of stream.yaml, for two processes.
version: 1
extends: stream-last
seed: 7

augment: {measured_room: 0.43, music: 0.34, noise: 0.27, wordless: 0.085, household: 0.27,
          instruments: 0.3, telephone: 0.17, codec: 0.035, equaliser: 0.5}

schedule:
  rounds: 60
  # Each round's examples are used again six rounds later. That saves an eighth of the time, for
  # 2 GB more in each process. But the network memorises examples, so end with a stage of one pass.
  passes: 2
  rate: 0.0008
  decay_share: 0.9
