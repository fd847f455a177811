# The recipe of `synface teach`. Most examples are the corpus as it is. `augment` applies only to
# the others, so its shares are high. A batch is `rows` examples of `frames` frames, and the run has
# `rounds` x `groups` x `chunks` optimiser steps.
version: 1
extends: world

augment: {speed: 0.3, noise: 0.45, noise_only: 0.1, synthetic: 0.02, stretched: 0.08, revoiced: 0.2,
          shifted: 0.2, sung: 0.08, whispered: 0.08, hurried: 0.12, hummed: 0.03, echo: 0.1,
          gate: 0.06, codec: 0.1, suppression: 0.08, instruments: 0.3, wordless: 0.2,
          household: 0.15, measured_room: 0.33, music: 0.25}
schedule: {rounds: 40, rows: 40, chunks: 6, frames: 128, rate: 0.002, weight_decay: 0.05,
           decay_share: 0.8, teacher_weight: 0}
