# Goes on from a trained model, on one manifest of your own: `synface train MANIFEST -o FOLDER`.
version: 1
extends: world

data: {more: [], dev: [], noise: none, rooms: none, repeats: {}}
augment: {wordless: 0.06, household: 0.15, music: 0.15}
schedule: {rounds: 8, groups: 4, rows: 32, rate: 0.0002, weight_decay: 0, teacher_weight: 0}
