# Fine-tunes a trained model on one manifest of your own: `synface train MANIFEST -o FOLDER`.
version: 1
extends: world

data: {more: [], dev: [], noise: none, rooms: none, repeats: {}}
# There is no recorded noise as a counterexample, so more synthetic laughs would teach the model to
# take noise for a voice.
augment: {wordless: 0.05, noise_only: 0.08, household: 0.2, music: 0.15}
schedule: {rounds: 8, groups: 4, rows: 32, rate: 0.0002, weight_decay: 0, teacher_weight: 0}
