# Rhubarb Lip Sync's nine shapes. A listed phone overrides its viseme.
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
tweens: {A: {D: C}, X: {D: C}}
osc: {weight: none, shape: /synface/shape}
