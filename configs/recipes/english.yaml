# Trains on English from random weights, and is the first stage of the bundled model. Paths are
# relative to the corpus folder.
version: 1
seed: 0

data:
  train: train.jsonl.gz
  dev: [dev-clean.jsonl.gz, dev-other.jsonl.gz, dev-mic.jsonl.gz]
  noise: noise/train      # a folder of recordings without speech; optional
  rooms: rooms            # a folder of room impulse responses; optional
  repeats:                # how often an epoch uses each `source` of the manifests; 1 if unlisted
    commonvoice-v1: 1.4
    speechocean762: 0.7
  visemes: english        # each phone's viseme: a bundled name, or a file beside this recipe
  articulation: english   # the same for the articulatory features; with none, they are not trained

network:
  width: 192              # a multiple of 32
  blocks: [mlp, lstm, mlp, lstm, mlp]
  delays: [0, 1, 2, 3, 4, 6, 8, 12]   # each head's look-ahead, in 10 ms frames; must include 0

augment:                  # the share of the examples that get each; all of them get a random gain
  speed: 0.5              # speed perturbation, by 0.9 to 1.15 times
  warp: 0.5               # vocal tract length perturbation: the frequency axis, by up to 8%
  equaliser: 0.6          # a random frequency response
  noise: 0.4              # at 3 to 30 dB SNR
  babble: 0               # the share of those noises that include 3 to 8 other speakers
  room: 0.15              # mild reverberation
  telephone: 0.22         # 8 kHz, band-pass, G.711
  packet_loss: 0.25       # the share of the telephone examples that lose packets
  clipping: 0.04
  noise_only: 0.05        # no speech at all
  stretched: 0.04         # one or two of held_vowels last up to 3.5 s
  synthetic: 0.015        # vowels synthesised from the formants below, in place of speech
  held_vowels: [AA, AE, AH, AO, EH, ER, IH, IY, OW, UW]
  formants:               # in Hz, for a man's voice
    AA: [730, 1130, 2450]
    AE: [670, 1700, 2420]
    AO: [560, 850, 2420]
    EH: [530, 1840, 2480]
    IY: [280, 2280, 2980]
    UW: [310, 880, 2260]

# For each round, each process makes `groups` x `rows` examples of `chunks` x `frames` frames. An
# optimiser step takes the next chunk of one group, so a round has `groups` x `chunks` steps.
schedule:
  rounds: 160             # each ends in a checkpoint
  groups: 16              # the batches of examples that take turns within a round
  rows: 64                # the batch size, in examples
  chunks: 8               # the pieces of an example; the recurrent state carries across them
  frames: 64              # the length of a chunk, in 10 ms frames
  optimiser: muon         # for the blocks' matrices, with AdamW for the rest; or adamw for all
  rate: 0.0015            # the peak learning rate
  weight_decay: 0.08
  decay_share: 0.8        # the last part of the run, over which the learning rate falls to 0
  viseme_weight: 1.0      # of the viseme term in the loss; the HMM state's term has a weight of 1
  feature_weight: 0.1     # of each articulatory group's term
  score_every: 16         # the rounds between two scorings on the dev sets
