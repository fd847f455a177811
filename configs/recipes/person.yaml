# The recipe of `synface adapt`. The voice is not changed, and the targets are the teacher's
# posteriors. A few examples of noise, music, held vowels, hums and laughs keep the model from
# forgetting those.
version: 1
extends: own

augment: {speed: 0.3, warp: 0, equaliser: 0.2, noise: 0.1, babble: 0, room: 0, telephone: 0.03,
          stretched: 0.01, synthetic: 0.02, hummed: 0.006, revoiced: 0, shifted: 0,
          sung: 0, whispered: 0, hurried: 0, echo: 0, gate: 0, level_steps: 0, gain_control: 0,
          suppression: 0, codec: 0, music: 0.08}
schedule: {rounds: 6, teacher_weight: 1}
