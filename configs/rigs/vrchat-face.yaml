# The Unified Expressions parameters of VRChat face-tracking avatars.
version: 1
weights:
  JawOpen: {jawbone: 0.65}
  MouthClosed: {jawbone*closure: 0.65}
  LipFunnel: {rounding*opening: 1.1, CH: 0.18, ou: 0.12}
  LipPucker: {rounding: 0.9, rounding*opening: -0.7}
  LipSuckLower: {lip_to_teeth: 0.7, closure: 0.2}
  LipSuckUpper: {closure: 0.2}
  MouthUpperUp: {lip_to_teeth: 0.3, spread*opening: 0.4, parting: 1.2, CH: 0.05}
  MouthLowerDown: {opening: 0.1, parting: 1.7, lip_to_teeth: -0.1}
  MouthStretchLeft: {spread: 0.4}
  MouthStretchRight: {spread: 0.4}
  MouthSmileLeft: {spread: 0.3}
  MouthSmileRight: {spread: 0.3}
  MouthPressLeft: {closure: 0.45}
  MouthPressRight: {closure: 0.45}
  TongueOut: {TH*tongue: 0.6}
alive: {}  # VRChat blinks and looks by itself
osc:
  port: 9000
  events: false
  bundle: false
  clock: none
  weight: /avatar/parameters/v2/{name}
  flags: [/avatar/parameters/LipTrackingActive]
  release: true
