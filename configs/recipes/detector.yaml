# The speaker detector, for `synface train-detector`. english.yaml and stream.yaml explain the keys.
version: 1
extends: stream
seed: 1

data: {dev: [], repeats: {}}

network:
  width: 64
  blocks: [lstm, lstm]

augment:
  # Shares of the utterances that are in a changed voice.
  revoiced: 0.2
  shifted: 0.2
  sung: 0.2
  whispered: 0.15
  hummed: 0.08
  stretched: 0.3
  # Shares of the scenes.
  equaliser: 0.4
  telephone: 0.14
  suppression: 0.05
  gain_control: 0.04
  gate: 0.03
  household: 0.4          # of the noises

schedule:                 # a round is groups x rows scenes of chunks x frames frames
  rounds: 220
  passes: 5               # how often a scene is used, on average
  groups: 4
  rows: 32
  chunks: 20
  frames: 150
  rate: 0.0025
  weight_decay: 0.03
  decay_share: 0.7
