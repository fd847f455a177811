# The second half of stream-long.yaml, with more laughs and screams.
version: 1
extends: stream-long
seed: 8

augment: {wordless: 0.15, noise_only: 0.095, household: 0.22, instruments: 0.36}

schedule: {rounds: 36, rate: 0.00044, decay_share: 1}
