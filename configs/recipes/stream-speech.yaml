# The bundled model's last stage. It starts from the average of two models, which recognises speech
# well but takes most screams for silence. It teaches the screams again, at a learning rate that
# does no harm to the speech.
version: 1
extends: stream-long-last
seed: 13

data:
  dev: []
  repeats: {commonvoice-v1: 1.4, speechocean762: 0.7, commonvoice-ja: 1.8, commonvoice-zh: 0.8,
            makam-singing: 3}

augment: {measured_room: 0.36, music: 0.3, noise: 0.26, telephone: 0.22, wordless: 0.2,
          noise_only: 0.07, household: 0.25}

schedule: {rounds: 12, rate: 0.0001, decay_share: 1}
