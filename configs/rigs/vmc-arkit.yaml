# ARKit shapes over the VMC protocol, spelt jawOpen.
version: 1
extends: arkit
osc:
  port: 39539
  events: false
  ready: /VMC/Ext/OK
  clock: /VMC/Ext/T
  weight: /VMC/Ext/Blend/Val
  apply: /VMC/Ext/Blend/Apply
