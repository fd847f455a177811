# ARKit shapes over the VMC protocol, spelt JawOpen, as the clips of "perfect sync" models are.
version: 1
extends: vmc-arkit
osc: {capitalise: true}
