# Lets the learning rate fall to 0, after a run of stream.yaml that was stopped halfway.
version: 1
extends: stream
seed: 5

schedule:
  rounds: 24
  rate: 0.00016
