# The phones that show as each of the 15 visemes. Every phone of the model needs one.
version: 1
visemes:
  sil: [SIL]
  PP: [P, B, M]
  FF: [F, V]
  TH: [TH, DH]
  DD: [T, D]
  kk: [K, G, NG, HH]
  CH: [CH, JH, SH, ZH]
  SS: [S, Z]
  nn: [N, L]
  RR: [R, ER]
  aa: [AA, AE, AH, AY, AW]
  E: [EH, EY]
  ih: [IH, IY, Y]
  oh: [AO, OW, OY]
  ou: [UH, UW, W]
