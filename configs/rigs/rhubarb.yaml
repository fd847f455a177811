# Rhubarb Lip Sync's nine shapes, one at a time. Each lists the visemes and phones that show it.
# A phone that is listed takes that shape, and not the shape of its viseme.
version: 1
shapes:
  A: [PP]
  B: [TH, DD, kk, CH, SS, nn, RR, ih]
  C: [E, AE, AH]
  D: [aa]
  E: [oh, ER]
  F: [ou, OW]
  G: [FF]
  H: [L]
  X: [sil]
glides: true
# In exported cues, a shut mouth (A or X) passes through half open (C) on its way to wide open (D).
tweens: {A: {D: C}, X: {D: C}}
# B stands for many sounds. Where it would be held for long, one of them shows this shape instead.
alternates:
  C: [ih, kk, nn, TH]
  E: [RR]
  F: [CH]
osc: {weight: none, shape: /synface/shape}
