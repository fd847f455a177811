# Goes on from a trained model, on one manifest of your own: `synface train MANIFEST -o FOLDER`.
version: 1
extends: world

data: {more: [], dev: [], noise: none, rooms: none, repeats: {}}
# With no recorded noise to set against them, more made-up laughs would teach it to follow noise.
augment: {wordless: 0.05, noise_only: 0.08, household: 0.2, music: 0.15}
schedule: {rounds: 8, groups: 4, rows: 32, rate: 0.0002, weight_decay: 0, teacher_weight: 0}
