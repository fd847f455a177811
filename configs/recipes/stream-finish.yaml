# The end of stream.yaml, for a run that was stopped halfway.
version: 1
extends: stream
seed: 5

schedule:
  rounds: 24
  rate: 0.00016
