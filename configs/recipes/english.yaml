# A whole run, and the first stage of the bundled model. Paths are relative to the corpus folder.
version: 1
seed: 0

data:
  train: train.jsonl.gz
  dev: [dev-clean.jsonl.gz, dev-other.jsonl.gz, dev-mic.jsonl.gz]
  noise: noise/train      # a folder of recordings without speech; optional
  rooms: rooms            # a folder of impulse responses; optional
  repeats:                # manifest `source` -> how often an epoch uses it; 1 if not listed
    commonvoice-v1: 1.4
    speechocean762: 0.7
  visemes: english        # bundled name, or a file beside this recipe
  articulation: english   # the same; none trains no articulatory heads

network:
  width: 192              # a multiple of 32
  blocks: [mlp, lstm, mlp, lstm, mlp]
  delays: [0, 1, 2, 3, 4, 6, 8, 12]   # one head each, in 10 ms frames; must include 0

augment:                  # the share of rows that get each; every row gets a random gain
  speed: 0.5              # 0.9 to 1.15 times
  warp: 0.5               # the frequency axis, by up to 8%
  equaliser: 0.6
  noise: 0.4              # at 3 to 30 dB SNR
  babble: 0               # of those, a crowd of 3 to 8 other speakers
  room: 0.15
  telephone: 0.22         # 8 kHz, band-pass, G.711
  packet_loss: 0.25       # of the telephone rows
  clipping: 0.04
  noise_only: 0.05
  stretched: 0.04         # one or two of held_vowels last up to 3.5 s
  synthetic: 0.015        # vowels made from these formants, in Hz for a man's voice
  held_vowels: [AA, AE, AH, AO, EH, ER, IH, IY, OW, UW]
  formants:
    AA: [730, 1130, 2450]
    AE: [670, 1700, 2420]
    AO: [560, 850, 2420]
    EH: [530, 1840, 2480]
    IY: [280, 2280, 2980]
    UW: [310, 880, 2260]

schedule:                 # a round is groups x rows rows of chunks x frames frames, in each process
  rounds: 160
  groups: 16
  rows: 64                # a batch is rows x frames
  chunks: 8
  frames: 64
  optimiser: muon         # for the blocks' matrices, with AdamW for the rest; or adamw for all
  rate: 0.0015
  weight_decay: 0.08
  decay_share: 0.8        # the last part of the run, over which the rate falls to 0
  viseme_weight: 1.0      # of the viseme term in the loss; the phone state term has 1
  feature_weight: 0.1     # of each articulatory group
  score_every: 16         # rounds between dev scores
