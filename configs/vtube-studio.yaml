# The tracking inputs that synface drives in VTube Studio, written as a rig: see docs/rigs.md.
# Those that start with `Synface` are custom inputs, which synface creates. The others are built in.
# A model follows only the inputs that are chosen in its own settings.
version: 1
weights:
  MouthOpen: &open {opening: 1.25}
  VoiceVolumePlusMouthOpen: *open
  MouthSmile: &smile {one: 0.5, spread: 0.45, rounding: -0.5}
  VoiceFrequencyPlusMouthSmile: *smile
  VoiceA: {aa: 1, kk: 0.25, nn: 0.15, TH: 0.2, DD: 0.1}
  VoiceI: {ih: 1, SS: 0.5, CH: 0.25, DD: 0.25, nn: 0.15, kk: 0.1, TH: 0.15, FF: 0.15}
  VoiceU: {ou: 1, RR: 0.45, CH: 0.45}
  VoiceE: {E: 1}
  VoiceO: {oh: 1, RR: 0.1}
  VoiceSilence: {sil: 1}
  SynfaceJawOpen: {jawbone: 1}
  SynfacePress: {closure: 1}
  SynfaceFunnel: {rounding*opening: 2, CH: 0.4}
  SynfacePucker: {rounding: 1, rounding*opening: -0.7}
  SynfaceWide: {spread: 1}
  SynfaceLipToTeeth: {lip_to_teeth: 1}
  SynfaceTongue: {tongue: 1}
alive:
  # VTube Studio's stock models map 0..1 to 0..1.9, where 1 is an eye at rest: hence 0.53.
  EyeOpenLeft: &eye {one: 0.53, blink: -0.53, laugh: -0.21}
  EyeOpenRight: *eye
  # The stock models invert these two inputs, but not FaceAngleX.
  EyeLeftX: &across {gaze_yaw: -1.5}
  EyeRightX: *across
  EyeLeftY: &up {gaze_pitch: 1.5}
  EyeRightY: *up
  Brows: &brows {one: 0.5, brows: 0.5}
  BrowLeftY: *brows
  BrowRightY: *brows
  FaceAngleX: {head_yaw: 1}
  FaceAngleY: {head_pitch: 1}
  FaceAngleZ: {head_roll: 1}
signed: [EyeLeftX, EyeRightX, EyeLeftY, EyeRightY, FaceAngleX, FaceAngleY, FaceAngleZ]
