# The ARPAbet phones that each of the 15 visemes (mouth shapes) stands for.
# Every phone of the model must be under exactly one viseme, and SIL must be under sil.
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
