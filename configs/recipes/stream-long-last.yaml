# A stage with more rooms and music, and more machines as counterexamples to hoarse screams.
version: 1
extends: stream-long-finish
seed: 9

augment: {measured_room: 0.48, music: 0.4, noise: 0.24, revoiced: 0.05, shifted: 0.05, hurried: 0.04,
          wordless: 0.12, noise_only: 0.1, household: 0.36}

schedule: {rounds: 18, passes: 1, rate: 0.0001}
