# Custom VRChat avatar parameters. The built-in Viseme parameter is read-only.
version: 1
extends: oculus
alive: {}  # VRChat blinks and looks by itself
osc:
  port: 9000
  events: false
  bundle: false
  clock: none
  weight: /avatar/parameters/Synface_{name}
  index: /avatar/parameters/SynfaceViseme
