# The Oculus visemes, as Ready Player Me and TalkingHead name them. Those heads' shapes are sculpted
# at their extremes, so speech uses only part of each. PP and FF need nearly all, for the lips to
# make contact.
version: 1
extends: oculus
weights:
  PP: {PP: 0.9}
  FF: {FF: 0.9}
  TH: {TH: 0.6}
  DD: {DD: 0.6}
  kk: {kk: 0.6}
  CH: {CH: 0.6}
  SS: {SS: 0.6}
  nn: {nn: 0.6}
  RR: {RR: 0.6}
  aa: {aa: 0.65}
  E: {E: 0.7}
  ih: {ih: 0.6}
  oh: {oh: 0.75}
  ou: {ou: 0.7}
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
