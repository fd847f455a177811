# VRM 0 vowels over the VMC protocol, for VSeeFace, Warudo and VNyan.
version: 1
extends: vrm0
osc:
  port: 39539
  events: false
  ready: /VMC/Ext/OK
  clock: /VMC/Ext/T
  weight: /VMC/Ext/Blend/Val
  apply: /VMC/Ext/Blend/Apply
