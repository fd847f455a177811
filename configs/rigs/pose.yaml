# The rig-neutral pose itself.
version: 1
weights:
  jaw: {jaw: 1}
  closure: {closure: 1}
  rounding: {rounding: 1}
  spread: {spread: 1}
  lip_to_teeth: {lip_to_teeth: 1}
  tongue: {tongue: 1}
