# The second stage of the bundled model: start it from the first stage's model, with --start-from.
version: 1
extends: english
seed: 1
augment: {noise: 0.42, babble: 0.25}
schedule: {rounds: 80, rate: 0.0007, decay_share: 1}
