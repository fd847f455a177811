# Every voice: English, and 60 other languages as a teacher labelled them. The bundled model's third
# stage, in two processes. english.yaml explains the keys that are not explained here.
version: 1
extends: english
seed: 2

data:
  more: [world.jsonl.gz]  # further manifests to train on
  dev: [dev-clean.jsonl.gz, dev-other.jsonl.gz, dev-mic.jsonl.gz, dev-japanese.jsonl.gz,
        dev-german.jsonl.gz]
  repeats: {commonvoice-v1: 1.4, speechocean762: 0.7, commonvoice-ja: 1.4, commonvoice-zh: 0.6,
            makam-singing: 2}
  realign: false          # true has the teacher move the labels' boundaries first

augment:
  noise: 0.4
  babble: 0.22
  room: 0.12
  telephone: 0.19
  noise_only: 0.055
  stretched: 0.035
  synthetic: 0.012
  highest_pitch: 700      # of the synthetic vowels, in Hz
  # Other voices. A row gets one at most.
  revoiced: 0.085         # pitch from 70 to 700 Hz, with the formants moved apart from it
  shifted: 0.085          # a voice changer: both together, from 9 semitones down to 12 up
  sung: 0.025             # held_vowels, long and on notes
  whispered: 0.02
  hurried: 0.05           # 1.15 to 1.7 times as fast, or slow, in the same voice
  hummed: 0.012           # the phone M, held
  # Other set-ups.
  instruments: 0.25       # of the noises are instruments or typing; see also --soundfont
  echo: 0.04              # a far microphone, in a room that rings for up to 1.5 s
  gate: 0.03
  level_steps: 0.08       # of up to 35 dB, or a burst of loud noise
  gain_control: 0.05
  suppression: 0.05       # of noise, by spectral subtraction
  codec: 0.05             # GSM, ADPCM or Opus at low rates

schedule:
  rounds: 72
  rate: 0.0009
  weight_decay: 0.05
  decay_share: 0.9
  teacher_weight: 0       # the share of each target that is the teacher's, and not the label
  score_every: 18
