# The five VRM 0 vowels. Consonants borrow from the nearest vowel; all zero is a shut mouth.
version: 1
weights:
  A: {aa*jaw: 1.15, kk: 0.25, nn: 0.15, TH: 0.2, DD: 0.1}
  I: {ih: 0.85, SS: 0.5, CH: 0.25, DD: 0.25, nn: 0.15, kk: 0.1, TH: 0.15, FF: 0.15}
  U: {ou: 0.95, RR: 0.45, CH: 0.45}
  E: {E: 0.85}
  O: {oh: 0.9, RR: 0.1}
alive:
  Blink: {blink: 1, laugh: 0.4}
  LookUp: {gaze_pitch: 1}
  LookDown: {gaze_pitch: -1}
  LookLeft: {gaze_yaw: 1}
  LookRight: {gaze_yaw: -1}
