# The VRM vowels by their VRM 1 names.
version: 1
extends: vrm0
rename: {A: aa, I: ih, U: ou, E: ee, O: oh, Blink: blink, LookUp: lookUp, LookDown: lookDown,
         LookLeft: lookLeft, LookRight: lookRight}
