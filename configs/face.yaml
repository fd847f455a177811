# The controls that a rig gains when the face is alive, unless it has an `alive` section of its own.
# They are the 24 ARKit shapes that are not the mouth's, written as a rig: see docs/rigs.md.
# Left and right are the avatar's own. A control with no terms is sent, but stays at 0.
version: 1
weights:
  eyeBlinkLeft: {blink: 1}
  eyeBlinkRight: {blink: 1}
  eyeLookDownLeft: {gaze_pitch: -1}
  eyeLookDownRight: {gaze_pitch: -1}
  eyeLookInLeft: {gaze_yaw: -1}
  eyeLookInRight: {gaze_yaw: 1}
  eyeLookOutLeft: {gaze_yaw: 1}
  eyeLookOutRight: {gaze_yaw: -1}
  eyeLookUpLeft: {gaze_pitch: 1}
  eyeLookUpRight: {gaze_pitch: 1}
  eyeSquintLeft: {laugh: 0.7}
  eyeSquintRight: {laugh: 0.7}
  eyeWideLeft: &wide {brows: 0.35, shout: 0.4, laugh: -0.35, blink: -0.75}
  eyeWideRight: *wide
  browDownLeft: {}
  browDownRight: {}
  browInnerUp: {brows: 0.7}
  browOuterUpLeft: {brows: 0.8}
  browOuterUpRight: {brows: 0.8}
  cheekPuff: {}
  cheekSquintLeft: &cheek {laugh: 0.8, shout: 0.25}
  cheekSquintRight: *cheek
  noseSneerLeft: {}
  noseSneerRight: {}
