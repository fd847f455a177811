# The pose and the 15 visemes, from which any other rig's weights can be computed.
# The <synface-face> web element asks for this rig.
version: 1
extends: pose
weights:
  sil: {sil: 1}
  PP: {PP: 1}
  FF: {FF: 1}
  TH: {TH: 1}
  DD: {DD: 1}
  kk: {kk: 1}
  CH: {CH: 1}
  SS: {SS: 1}
  nn: {nn: 1}
  RR: {RR: 1}
  aa: {aa: 1}
  E: {E: 1}
  ih: {ih: 1}
  oh: {oh: 1}
  ou: {ou: 1}
