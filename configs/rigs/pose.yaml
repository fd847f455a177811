# The six channels of the mouth's pose, unchanged. A living face adds its own channels too.
version: 1
weights:
  jaw: {jaw: 1}
  closure: {closure: 1}
  rounding: {rounding: 1}
  spread: {spread: 1}
  lip_to_teeth: {lip_to_teeth: 1}
  tongue: {tongue: 1}
alive:
  blink: {blink: 1}
  gazeYaw: {gaze_yaw: 1}
  gazePitch: {gaze_pitch: 1}
  brows: {brows: 1}
  laugh: {laugh: 1}
  shout: {shout: 1}
signed: [gazeYaw, gazePitch]
