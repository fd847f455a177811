# The 28 ARKit mouth shapes. mouthClose undoes jawOpen, so the two are equal when the lips are shut.
# A shape with no terms is sent, but stays at 0.
version: 1
weights:
  jawOpen: {jawbone: 0.65}
  jawForward: {rounding: 0.1}
  jawLeft: {}
  jawRight: {}
  mouthClose: {jawbone*closure: 0.65}
  mouthFunnel: {rounding*opening: 1.1, CH: 0.18, ou: 0.12}
  mouthPucker: {rounding: 0.9, rounding*opening: -0.7}
  mouthLeft: {}
  mouthRight: {}
  mouthRollLower: {lip_to_teeth: 0.7, closure: 0.2}
  mouthRollUpper: {closure: 0.2}
  mouthShrugLower: {lip_to_teeth: 0.2, closure: 0.15}
  mouthShrugUpper: {CH: 0.25, rounding: 0.1}
  tongueOut: {TH*tongue: 0.6}
  mouthSmileLeft: {spread: 0.3}
  mouthSmileRight: {spread: 0.3}
  mouthFrownLeft: {}
  mouthFrownRight: {}
  mouthDimpleLeft: {spread: 0.15}
  mouthDimpleRight: {spread: 0.15}
  mouthStretchLeft: {spread: 0.4}
  mouthStretchRight: {spread: 0.4}
  mouthPressLeft: {closure: 0.45}
  mouthPressRight: {closure: 0.45}
  mouthLowerDownLeft: {opening: 0.1, parting: 1.7, lip_to_teeth: -0.1}
  mouthLowerDownRight: {opening: 0.1, parting: 1.7, lip_to_teeth: -0.1}
  mouthUpperUpLeft: {lip_to_teeth: 0.3, spread*opening: 0.4, parting: 1.2, CH: 0.05}
  mouthUpperUpRight: {lip_to_teeth: 0.3, spread*opening: 0.4, parting: 1.2, CH: 0.05}
