# VSeeFace's 15 viseme clips, over the VMC protocol.
version: 1
extends: oculus
rename: {sil: SIL, kk: KK, nn: NN, aa: A, ih: I, oh: O, ou: U}
alive:
  Blink: {blink: 1, laugh: 0.4}
osc:
  port: 39539
  events: false
  ready: /VMC/Ext/OK
  clock: /VMC/Ext/T
  weight: /VMC/Ext/Blend/Val
  apply: /VMC/Ext/Blend/Apply
