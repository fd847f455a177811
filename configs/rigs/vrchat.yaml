# The 15 visemes as custom VRChat avatar parameters, since OSC cannot set the built-in `Viseme`.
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
