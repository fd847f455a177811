# Trains on many kinds of voice, in English and in 60 other languages that a teacher labelled. It is
# the bundled model's third stage, for two processes. english.yaml explains the other keys.
version: 1
extends: english
seed: 2

data:
  more: [world.jsonl.gz]  # further manifests to train on
  dev: [dev-clean.jsonl.gz, dev-other.jsonl.gz, dev-mic.jsonl.gz, dev-japanese.jsonl.gz,
        dev-german.jsonl.gz]
  repeats: {commonvoice-v1: 1.4, speechocean762: 0.7, commonvoice-ja: 1.4, commonvoice-zh: 0.6,
            makam-singing: 2}
  realign: false          # if true, the teacher first moves the boundaries of the labels

augment:
  noise: 0.4
  babble: 0.22
  room: 0.12
  telephone: 0.19
  noise_only: 0.055
  stretched: 0.035
  synthetic: 0.012
  highest_pitch: 700      # of the synthetic vowels, in Hz
  # Changes of voice. An example gets at most one.
  revoiced: 0.085         # a pitch from 70 to 700 Hz, with the formants moved separately
  shifted: 0.085          # pitch and formants together, from 9 semitones down to 12 up
  sung: 0.025             # on a tune, with held_vowels drawn out
  whispered: 0.02
  hurried: 0.05           # 1.15 to 1.7 times as fast, or sometimes slower, at the same pitch
  hummed: 0.012           # the phone M, held
  # Rooms, equipment and software.
  instruments: 0.25       # the share of noises that are instruments or typing; see also --soundfont
  echo: 0.04              # a far microphone, in a room that rings for up to 1.5 s
  gate: 0.03              # a noise gate
  level_steps: 0.08       # sudden changes of level by up to 35 dB, or a burst of loud noise
  gain_control: 0.05      # a compressor, or automatic gain control
  suppression: 0.05       # of noise, by spectral subtraction
  codec: 0.05             # GSM, ADPCM or Opus at a low bit rate

schedule:
  rounds: 72
  rate: 0.0009
  weight_decay: 0.05
  decay_share: 0.9
  teacher_weight: 0       # the share of each target that comes from the teacher, not the label
  score_every: 18
