# The bundled teacher's second stage, for `synface teach --start-from`. It adds the rooms, music,
# laughs and screams that stream.yaml explains.
version: 1
extends: teacher
seed: 3

data:
  plain_share: 0.1        # the share of the clips that are used as they are
  changed_share: 0.2      # the length of the augmented audio, as a share of the corpus
  music: music/train
  wordless:
    vocal/train/*-oo-*: UW
    vocal/train/vocal-hum-*: M
    vocal/train/*: AA
    noise/train/event-baby-cry.*: AA
    noise/train/event-person-sneeze.*: AA

augment: {measured_room: 0.42, music: 0.35, noise: 0.3, noise_only: 0.14, household: 0.27,
          echo: 0.03, revoiced: 0.12, shifted: 0.12, codec: 0.05}
schedule: {rounds: 10, rate: 0.0004, decay_share: 1}
