# Articulatory features after Leung and Siu (2003): each phone has one value in each group.
# The layout is group -> value -> ARPAbet phones. `nil` means that the group does not apply.
# A diphthong takes the values of its first part; an affricate counts as a fricative.
version: 1
features:
  voicing:
    voiced: [AA, AE, AH, AO, AW, AY, EH, ER, EY, IH, IY, OW, OY, UH, UW,
             B, D, DH, G, JH, L, M, N, NG, R, V, W, Y, Z, ZH]
    unvoiced: [CH, F, HH, K, P, S, SH, T, TH]
    silence: [SIL]
  rounding:
    rounded: [AO, OW, OY, UH, UW, W]
    unrounded: [AA, AE, AH, AW, AY, EH, ER, EY, IH, IY, Y]
    nil: [B, CH, D, DH, F, G, HH, JH, K, L, M, N, NG, P, R, S, SH, T, TH, V, Z, ZH]
    silence: [SIL]
  front_back:
    front: [AE, EH, EY, IH, IY, Y]
    back: [AA, AH, AO, AW, AY, OW, OY, UH, UW, W]
    nil: [ER, B, CH, D, DH, F, G, HH, JH, K, L, M, N, NG, P, R, S, SH, T, TH, V, Z, ZH]
    silence: [SIL]
  manner:
    vowel: [AA, AE, AH, AO, AW, AY, EH, ER, EY, IH, IY, OW, OY, UH, UW]
    stop: [B, D, G, K, P, T]
    fricative: [CH, DH, F, HH, JH, S, SH, TH, V, Z, ZH]
    nasal: [M, N, NG]
    approximant: [L, R, W, Y]
    silence: [SIL]
  place:
    high: [IH, IY, UH, UW]
    middle: [AH, AO, EH, ER, EY, OW, OY]
    low: [AA, AE, AW, AY]
    dental: [DH, TH]
    labial: [B, F, M, P, V, W]
    coronal: [D, L, N, R, S, T, Z]
    palatal: [CH, JH, SH, Y, ZH]
    velar: [G, K, NG]
    glottal: [HH]
    silence: [SIL]
