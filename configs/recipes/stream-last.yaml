# A short stage with more counterexamples: machines, which sound like screams, and held vowels,
# which sound like hums.
version: 1
extends: stream
seed: 6

data:
  repeats: {commonvoice-v1: 1.4, speechocean762: 0.7, commonvoice-ja: 1.8, commonvoice-zh: 0.6,
            makam-singing: 2}

augment: {noise_only: 0.09, household: 0.33, synthetic: 0.032}

schedule:
  rounds: 8
  rate: 0.00006
