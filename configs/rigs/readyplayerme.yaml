# The Oculus visemes as Ready Player Me and TalkingHead name them.
version: 1
extends: oculus
rename:
  sil: viseme_sil
  PP: viseme_PP
  FF: viseme_FF
  TH: viseme_TH
  DD: viseme_DD
  kk: viseme_kk
  CH: viseme_CH
  SS: viseme_SS
  nn: viseme_nn
  RR: viseme_RR
  aa: viseme_aa
  E: viseme_E
  ih: viseme_I
  oh: viseme_O
  ou: viseme_U
