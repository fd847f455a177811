# How 3D models name the parts of a face, so that synface can find a rig for one. After a change,
# run `python -m tools.assets.make_names`, which copies this for browsers.
#
# Each part has a list of naming conventions, and the first that fits the model is used. Their keys:
#
#   says      what messages call the convention
#   needs     the controls that a model must have for it to fit
#   rig       a bundled rig whose controls it moves; `face` is configs/face.yaml
#   only      a regular expression: only that rig's controls whose names start with a match count
#   weights   more controls, or new terms for that rig's, written as in a rig (docs/rigs.md)
#   names     other names for a control, tried in order if the model lacks the control's own
#   prefixes  what may come before each name, in lower case; "" is none, and is the default
#
# In matching, case, spaces and punctuation do not count, nor does a namespace such as
# `blendShape1.`, and a final `_L` or `_R` is `Left` or `Right`.
version: 1

parts:
  mouth:
    - says: ARKit's mouth shapes
      rig: arkit
      needs: [jawOpen, mouthClose, mouthPucker]
    - says: VRChat's visemes
      rig: oculus
      needs: [aa, PP, oh]
      prefixes: [v, vrcv]
      names: {E: [ee], ih: [i], oh: [o], ou: [u]}
    - says: the 15 visemes
      rig: readyplayerme
      needs: [aa, PP, oh]
      prefixes: ["", viseme, vis, mouth, mth, lip]
      names: {aa: [a, ah], E: [ee], ih: [i], oh: [o], ou: [u]}
    - says: Daz's visemes
      rig: readyplayerme
      needs: [aa, PP, oh]
      prefixes: [ectrlv, ctrlv, facsctrlv]
      names: {PP: [M], FF: [F], DD: [T], kk: [K], CH: [SH], SS: [S], nn: [L], RR: [ER], E: [EH, EE],
              ih: [IY], oh: [OW], ou: [UW, W]}
    - says: Character Creator's visemes
      needs: [V_Open, V_Explosive]
      weights:
        V_Open: {opening: 0.9}
        Merged_Open_Mouth: {jawbone: 0.45, jawbone*closure: -0.45}
        V_Explosive: {closure: 0.9}
        V_Dental_Lip: {lip_to_teeth: 0.9}
        V_Tight_O: {rounding: 0.8}
        V_Wide: {spread: 0.6}
        V_Affricate: {CH: 0.6}
        V_Lip_Open: {parting: 1.6}
    - says: Autodesk Character Generator's visemes
      needs: [AE_AA_h, MPB_Up_h]
      prefixes: ["", t]
      weights:
        AE_AA_h: {aa*jaw: 1}
        AO_a_h: {oh: 0.5}
        Ax_E_h: {E: 0.75}
        TD_I_h: {DD: 0.6, nn: 0.6, TH: 0.6, ih: 0.7}
        UH_OO_h: {oh: 0.4, RR: 0.4}
        UW_U_h: {ou: 0.85}
        FV_h: {FF: 0.9}
        S_h: {SS: 0.7}
        SH_CH_h: {CH: 0.7}
        MPB_Up_h: {PP: 0.9}
        MPB_Down_h: {PP: 0.9}
        MPB_h: {PP: 0.9}
        KG_h: {kk: 0.6}
    - says: five vowels
      rig: vrm0
      needs: [A, O]
      prefixes: &mouth ["", fclmth, mth, mouth, viseme, v, lip, lips, vowel]
      names: {A: [aa, ah, あ, ア], I: [ih, ii, い, イ], U: [ou, uu, oo, う, ウ], E: [ee, eh, え, エ],
              O: [oh, お, オ]}
    - says: some of ARKit's mouth shapes
      rig: arkit
      needs: [jawOpen]
      weights: {jawOpen: {jawbone: 0.65, jawbone*closure: -0.65}, mouthClose: {}}
    - says: an open mouth
      needs: [mouthOpen]
      prefixes: *mouth
      weights: {mouthOpen: {opening: 1.1}}
      names: {mouthOpen: [openMouth, mouthOpened, openJaw, jawDrop, talk, talking, speak, aa, a, ah, あ,
                          口開け, open]}

  blinks:
    - says: blinks
      needs: [eyeBlinkLeft, eyeBlinkRight]
      weights: &lids {eyeBlinkLeft: {blink: 1}, eyeBlinkRight: {blink: 1}}
    - says: blinks
      needs: [blink]
      weights: {blink: {blink: 1, laugh: 0.4}}
      names: {blink: [eyesClosed, eyeBlink, eyesBlink, Fcl_EYE_Close, EYE_Close, eyesClose, まばたき]}
    - says: blinks
      needs: [eyeBlinkLeft, eyeBlinkRight]
      weights: *lids
      names:
        eyeBlinkLeft: [blinkLeft, LeyeClose_h, eCTRLEyesClosedL, eyeCloseLeft, eyeClosedLeft]
        eyeBlinkRight: [blinkRight, ReyeClose_h, eCTRLEyesClosedR, eyeCloseRight, eyeClosedRight]

  gaze:
    - says: gaze
      needs: [eyeLookInLeft, eyeLookOutRight]
      rig: face
      only: eyeLook
    - says: gaze
      needs: [lookLeft, lookRight]
      weights: {lookUp: {gaze_pitch: 1}, lookDown: {gaze_pitch: -1}, lookLeft: {gaze_yaw: 1},
                lookRight: {gaze_yaw: -1}}

  brows:
    - says: brows
      needs: [browInnerUp]
      rig: face
      only: brow|eyeWide|.*Squint
    - says: brows
      needs: [browUpLeft]
      weights: {browUpLeft: &up {brows: 0.8}, browUpRight: *up, outerLeft: *up, outerRight: *up}
      names:
        browUpLeft: [LbrowUp_h, Brow_Raise_Inner_L, Brow_Raise_L]
        browUpRight: [RbrowUp_h, Brow_Raise_Inner_R, Brow_Raise_R]
        outerLeft: [LLbrowUp_h, Brow_Raise_Outer_L]
        outerRight: [RRbrowUp_h, Brow_Raise_Outer_R]
    - says: brows
      needs: [browsUp]
      weights: {browsUp: {brows: 0.7}}
      names: {browsUp: [browUp, Fcl_BRW_Surprised, BRW_Surprised, eCTRLBrowUp, 上]}

# The bones that synface uses, by their VRM names. A VRM says which node each one is. In any other
# model, it is the node with the first of these names that the model has.
bones:
  head: [head, CC_Base_Head, J_Bip_C_Head, Bip01_Head, 頭]
  leftEye: [leftEye, eyeLeft, lEye, CC_Base_L_Eye, J_Adj_L_FaceEye, 左目]
  rightEye: [rightEye, eyeRight, rEye, CC_Base_R_Eye, J_Adj_R_FaceEye, 右目]
  leftUpperArm: [leftUpperArm, leftArm, upperArmLeft, CC_Base_L_Upperarm, lShldrBend, 左腕]
  rightUpperArm: [rightUpperArm, rightArm, upperArmRight, CC_Base_R_Upperarm, rShldrBend, 右腕]
