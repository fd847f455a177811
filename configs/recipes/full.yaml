# Goes from random weights to a finished model. It is the default for a training set from
# `synface prepare`, whose contents replace the paths under `data`. english.yaml, world.yaml and
# stream.yaml explain the other keys.
version: 1
extends: stream
seed: 0
finish: true              # then fit the penalties, the presets, the calibration and the ONNX mouth

data: {repeats: {}}

augment: {measured_room: 0.43, music: 0.34, noise: 0.27, wordless: 0.1, noise_only: 0.08,
          household: 0.27, instruments: 0.3, codec: 0.035}

schedule:
  hours: 5000             # of augmented audio, over all processes; see also --hours
  rate: 0.0015
  weight_decay: 0.08
  decay_share: 0.8
  average_share: 0.1      # the model has the mean of the weights over this last part of the run
  score_every: 100
