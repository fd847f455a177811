# ARKit shapes over the VMC protocol, spelt JawOpen as perfect sync clips are.
version: 1
extends: vmc-arkit
osc: {capitalise: true}
