# Azure Speech's viseme ids, one at a time. Each lists the visemes and phones that show it.
# A phone that is listed takes that id, and not the id of its viseme.
version: 1
shapes:
  0: [sil]
  1: [aa]
  2: [AA]
  3: [oh]
  4: [E, UH]
  5: [ER]
  6: [ih]
  7: [ou]
  8: [OW]
  9: [AW]
  10: [OY]
  11: [AY]
  12: [HH]
  13: [RR]
  14: [L]
  15: [SS]
  16: [CH]
  17: [DH]
  18: [FF]
  19: [DD, nn, TH]
  20: [kk]
  21: [PP]
osc: {weight: none, index: /synface/shape}
