# How each sound shapes the mouth. These are the designed values: `lips-fit.yaml` replaces the
# jaw's, and some of the timing, with values that were fitted to filmed lips.
version: 1

# Each part of the mouth is a weighted mean of the sounds around the present moment. The six weights
# are for the recent past, now, and 20, 40, 70 and 110 ms ahead. Only their ratios matter.
# `contact` is the closure of p, b and m, and the lip on the teeth of f and v. `lips` is rounding
# and spread, and `visemes` is the 15 viseme weights.
# Lips move before the sound that they make, and rounding spreads furthest.
timing:
  jaw: [0.15, 0.3, 0.8, 1.2, 1.0, 0.25]
  contact: [0.0, 0.3, 1.0, 1.0, 0.4, 0.0]
  lips: [0.5, 0.6, 0.8, 1.0, 1.0, 0.7]
  tongue: [0.1, 1.0, 1.0, 0.3, 0.0, 0.0]
  visemes: [0.1, 1.0, 1.0, 0.25, 0.05, 0.0]

# pose:       the sound's targets for [jaw, rounding, spread, tongue], each from 0 to 1
# dominance:  how strongly it imposes them on its neighbours, for [jaw, lips, tongue]. With a low
#             value, it takes that part's shape from the sounds around it
# phones:     those of the viseme's phones that have a shape of their own
# glide:      for a diphthong, the phone towards whose shape it moves
visemes:
  sil: {pose: [0, 0, 0, 0], dominance: [0, 0, 2.5]}  # a pause holds the lips, and draws the tongue in
  PP: {pose: [0.08, 0, 0.05, 0], dominance: [1.2, 0.25, 0.1]}
  FF: {pose: [0.12, 0, 0.2, 0], dominance: [1.5, 0.6, 0.1]}
  TH: {pose: [0.32, 0, 0.2, 1], dominance: [1.0, 0.3, 2.5]}
  DD: {pose: [0.24, 0, 0.3, 0.45], dominance: [0.7, 0.12, 1.0]}
  kk:
    pose: [0.42, 0, 0.1, 0]
    dominance: [0.35, 0.1, 0.6]
    phones:
      HH: {pose: [0.5, 0, 0.15, 0], dominance: [0.15, 0.05, 0.1]}
  CH: {pose: [0.22, 0.45, 0.25, 0.05], dominance: [1.5, 1.2, 1.0]}
  SS: {pose: [0.18, 0, 0.55, 0.05], dominance: [1.8, 0.4, 1.0]}
  nn:
    pose: [0.34, 0, 0.12, 0.55]
    dominance: [0.6, 0.12, 1.0]
    phones:
      L: {pose: [0.4, 0, 0.15, 0.65], dominance: [0.5, 0.12, 1.5]}
  RR:
    pose: [0.3, 0.6, 0, 0.1]
    dominance: [0.8, 0.7, 0.6]
    phones:
      ER: {pose: [0.35, 0.35, 0, 0.1], dominance: [1.0, 0.7, 0.6]}
  aa:
    pose: [0.85, 0, 0.15, 0]
    dominance: [1.0, 1.0, 0.6]
    phones:
      AE: {pose: [0.8, 0, 0.45, 0], dominance: [1.0, 1.0, 0.6]}
      AH: {pose: [0.55, 0, 0.15, 0], dominance: [0.7, 0.5, 0.5]}
      AY: {pose: [0.85, 0, 0.25, 0], dominance: [1.0, 1.0, 0.6], glide: IH}
      AW: {pose: [0.85, 0, 0.2, 0], dominance: [1.0, 1.0, 0.6], glide: UH}
  E:
    pose: [0.68, 0, 0.45, 0]
    dominance: [1.0, 1.0, 0.6]
    phones:
      EY: {pose: [0.62, 0, 0.55, 0], dominance: [1.0, 1.0, 0.6], glide: IY}
  ih:
    pose: [0.36, 0, 0.62, 0]
    dominance: [0.9, 0.8, 0.6]
    phones:
      IY: {pose: [0.36, 0, 0.9, 0], dominance: [1.0, 1.2, 0.6]}
      Y: {pose: [0.3, 0, 0.5, 0], dominance: [0.7, 0.3, 0.6]}
  oh:
    pose: [0.52, 0.7, 0, 0]
    dominance: [1.0, 1.6, 0.6]
    phones:
      OW: {pose: [0.52, 0.7, 0, 0], dominance: [1.0, 1.6, 0.6], glide: UW}
      OY: {pose: [0.52, 0.75, 0, 0], dominance: [1.0, 1.6, 0.6], glide: IH}
  ou:
    pose: [0.22, 0.95, 0, 0]
    dominance: [1.2, 2.0, 0.6]
    phones:
      UH: {pose: [0.32, 0.65, 0, 0], dominance: [1.0, 1.4, 0.6]}
      W: {pose: [0.14, 1, 0, 0], dominance: [1.5, 2.5, 0.4]}
