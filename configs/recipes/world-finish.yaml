# A short stage after world.yaml. A steady "oo" in a low voice is very like a hum, so it has more
# held vowels as counterexamples to humming.
version: 1
extends: world
seed: 3

augment:
  synthetic: 0.03
  hummed: 0.009

schedule:
  rounds: 12
  rate: 0.00022
  decay_share: 1
  score_every: 6
