# VRM 1 vowels over the VMC protocol.
version: 1
extends: vmc
rename: {A: aa, I: ih, U: ou, E: ee, O: oh, Blink: blink, LookUp: lookUp, LookDown: lookDown,
         LookLeft: lookLeft, LookRight: lookRight}
