# How 3D models name the parts of a face, so that synface can find a rig for one. After a change,
# run `python -m tools.assets.make_names`, which copies this for browsers.
#
# Each part has a list of naming conventions, the best first. Their keys:
#
#   says       what messages call the convention
#   needs      the controls that a model must have for it to fit; `O|U` is either of two
#   rig        a bundled rig whose controls it moves; `face` is configs/face.yaml
#   only       a regular expression: only that rig's controls whose names start with a match count
#   weights    more controls, or new terms for that rig's, written as in a rig (docs/rigs.md)
#   names      other names for a control, tried in order if the model lacks the control's own
#   prefixes   what may come before each name, in lower case; "" is none, and is the default
#   stand_ins  if the model lacks a control, the first of these that it has takes its terms, times
#              the gain that is given
#
# The other parts take the first convention that fits. The mouth takes the first that fits and
# opens it, and its conventions have these keys too:
#
#   id         what the user writes as `mouth_shapes` to choose it; of several with one id, only
#              the first that fits is offered
#   opens      the controls that open the mouth; by default, the first of `needs`
#   lips_only  true if nothing else in it opens the mouth, because it is made to go with a jaw bone
#
# In matching, case, spaces and punctuation do not count, nor does a namespace such as
# `blendShape1.`, and a final `_L` or `_R` is `Left` or `Right`.
version: 1

parts:
  mouth:
    - id: character-creator
      says: Character Creator's visemes
      needs: [Open, Explosive]
      opens: [Merged_Open_Mouth]
      lips_only: true
      prefixes: [v, ""]
      weights:
        Open: {opening: 0.9}
        Merged_Open_Mouth: &merged {jawbone: 0.45, jawbone*closure: -0.45}
        Jaw_Open: &corrective {jawbone: 0.65, jawbone*closure: -0.65}
        Explosive: {closure: 0.9}
        Dental_Lip: {lip_to_teeth: 0.9}
        Tight_O: {rounding: 0.8, rounding*RR: -0.5}
        Tight: {RR: 0.5, ou: 0.15}
        Wide: {spread: 0.6}
        Affricate: {CH: 0.6}
        Lip_Open: {parting: 1.6}
    - id: character-creator
      says: Character Creator's direct visemes
      needs: [Ah, B_M_P, W_OO]
      opens: [Merged_Open_Mouth]
      lips_only: true
      weights:
        Ah: {aa*jaw: 1}
        Merged_Open_Mouth: *merged
        Jaw_Open: *corrective
        B_M_P: {PP: 0.9}
        F_V: {FF: 0.9}
        TH: {TH: 0.7}
        T_L_D_N: {DD: 0.7, nn: 0.7}
        K_G_H_NG: {kk: 0.7}
        Ch_J: {CH: 0.7}
        S_Z: {SS: 0.7}
        R: {RR: 0.7}
        AE: {E: 0.7}
        IH: {ih: 0.7}
        Oh: {oh: 0.8}
        W_OO: {ou: 0.8}
      names: {IH: [EE], R: [Er]}
    - id: arkit
      says: ARKit's mouth shapes
      rig: arkit
      needs: [jawOpen, mouthClose, mouthPucker]
    - id: vrchat
      says: VRChat's visemes
      rig: oculus
      needs: [aa, PP, oh]
      prefixes: [v, vrcv]
      names: {E: [ee], ih: [i], oh: [o], ou: [u]}
      stand_ins: &nearest_visemes
        FF: {PP: 0.5}
        TH: {DD: 1, SS: 1, aa: 0.3}
        DD: {nn: 1, kk: 1, SS: 1, aa: 0.3}
        kk: {DD: 1, E: 0.6, aa: 0.4}
        CH: {SS: 1, ou: 0.5, oh: 0.4}
        SS: {CH: 0.7, ih: 0.7, E: 0.5, aa: 0.2}
        nn: {DD: 1, kk: 1, aa: 0.3}
        RR: {ou: 0.6, oh: 0.5}
        E: {ih: 1, aa: 0.6}
        ih: {E: 0.8, aa: 0.4}
        ou: {oh: 0.7}
    - id: visemes
      says: the 15 visemes
      rig: readyplayerme
      needs: [aa, PP, oh]
      prefixes: ["", viseme, vis, mouth, mth, lip]
      names: {aa: [a, ah], E: [ee], ih: [i], oh: [o], ou: [u]}
      stand_ins: *nearest_visemes
    - id: daz
      says: Daz's visemes
      rig: readyplayerme
      needs: [aa, PP, oh]
      prefixes: [ectrlv, ctrlv, facsctrlv]
      names: {PP: [M], FF: [F], DD: [T], kk: [K], CH: [SH], SS: [S], nn: [L], RR: [ER], E: [EH, EE],
              ih: [IY], oh: [OW], ou: [UW, W]}
      stand_ins: *nearest_visemes
    - id: autodesk
      says: Autodesk Character Generator's visemes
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
    - id: azure
      says: Azure's visemes
      needs: [aa_02, p_b_m_21]
      prefixes: ["", viseme]
      weights:
        aa_ah_ax_01: {aa: 0.35}
        aa_02: {aa*jaw: 0.75}
        ao_03: {oh: 0.5}
        ey_eh_uh_04: {E: 0.9}
        er_05: {RR: 0.4}
        y_iy_ih_ix_06: {ih: 0.9}
        w_uw_07: {ou: 0.9}
        ow_08: {oh: 0.45}
        r_13: {RR: 0.5}
        l_14: {nn: 0.4}
        s_z_15: {SS: 0.9}
        sh_ch_jh_zh_16: {CH: 0.9}
        th_dh_17: {TH: 0.9}
        f_v_18: {FF: 1}
        d_t_n_19: {DD: 0.9, nn: 0.5}
        k_g_ng_20: {kk: 0.9}
        p_b_m_21: {PP: 1}
      names:
        aa_ah_ax_01: [ae_ax_ah_01, viseme_01, viseme_1]
        aa_02: [viseme_02, viseme_2]
        ao_03: [viseme_03, viseme_3]
        ey_eh_uh_04: [viseme_04, viseme_4]
        er_05: [viseme_05, viseme_5]
        y_iy_ih_ix_06: [viseme_06, viseme_6]
        w_uw_07: [viseme_07, viseme_7]
        ow_08: [viseme_08, viseme_8]
        r_13: [viseme_13]
        l_14: [viseme_14]
        s_z_15: [viseme_15]
        sh_ch_jh_zh_16: [viseme_16]
        th_dh_17: [viseme_17]
        f_v_18: [viseme_18]
        d_t_n_19: [viseme_19]
        k_g_ng_20: [viseme_20]
        p_b_m_21: [viseme_21]
    - id: rhubarb
      says: Rhubarb's shapes
      needs: [D, A, B, C]
      prefixes: &mouth ["", fclmth, mth, mouth, viseme, v, lip, lips, vowel, rhubarb, phoneme]
      weights:
        A: {PP: 1}
        B: &teeth {TH: 1, DD: 1, kk: 1, CH: 1, SS: 1, RR: 1, ih: 1, nn: 0.6}
        C: {E: 1}
        D: {aa: 1}
        E: {oh: 1}
        F: {ou: 1}
        G: {FF: 1}
        H: {nn: 0.4}
        X: {sil: 1}
      stand_ins: {E: {F: 0.7, C: 1}, F: {E: 0.7, B: 1}, G: {A: 0.5}, H: {B: 1}}
    - id: preston-blair
      says: Preston Blair's shapes
      needs: [AI, MBP]
      prefixes: *mouth
      weights:
        MBP: {PP: 1}
        etc: *teeth
        E: {E: 1}
        AI: {aa: 1}
        O: {oh: 1}
        U: {ou: 0.5}
        WQ: {ou: 0.5}
        FV: {FF: 1}
        L: {nn: 0.4}
        rest: {sil: 1}
      names: {MBP: [BMP, MPB], etc: [CDG, consonants], WQ: [QW, W]}
      stand_ins: {etc: {E: 0.5, AI: 0.3}, E: {AI: 0.6}, O: {U: 1, AI: 0.6}, U: {WQ: 1, O: 0.7},
                  WQ: {U: 1, O: 0.7}, FV: {MBP: 0.5}, L: {etc: 1}}
    - id: vowels
      says: five vowels
      rig: vrm0
      needs: [A, O|U|I]
      prefixes: *mouth
      names: {A: [aa, ah, あ, ア], I: [ih, ii, い, イ, Ch], U: [ou, uu, oo, う, ウ],
              E: [ee, eh, え, エ], O: [oh, お, オ]}
      stand_ins: {I: {E: 0.8, A: 0.4}, U: {O: 0.7, A: 0.3}, E: {I: 1, A: 0.6}, O: {U: 1, A: 0.7}}
    - id: arkit
      says: some of ARKit's mouth shapes
      rig: arkit
      needs: [jawOpen]
      weights: {jawOpen: *corrective, mouthClose: {}}
    - id: open
      says: an open mouth
      needs: [mouthOpen]
      prefixes: *mouth
      weights: {mouthOpen: {opening: 1.1}}
      names: {mouthOpen: [openMouth, mouthOpened, mouthFlap, flap, openJaw, jawDrop, talk, talking,
                          speak, speaking, 口開け, open]}
    - id: open
      says: an open mouth
      needs: [aa]
      prefixes: *mouth
      weights: {aa: {opening: 1.1}}
      names: {aa: [a, ah, あ]}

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

# A model's expressions, unless it is a VRM that has its own. Each takes the first of these mixtures
# whose first shape the model has.
expressions:
  happy:
    - {Fcl_ALL_Joy: 1}
    - {happy: 1}
    - {joy: 1}
    - {mouthSmileLeft: 0.6, mouthSmileRight: 0.6, cheekSquintLeft: 0.6, cheekSquintRight: 0.6,
       eyeSquintLeft: 0.5, eyeSquintRight: 0.5, browOuterUpLeft: 0.2, browOuterUpRight: 0.2}
    - {LsmileClose_h: 0.8, RsmileClose_h: 0.8, LbrowUp_h: 0.2, RbrowUp_h: 0.2}
    - {smile: 1}
    - {mouthSmile: 0.7}
    - {笑い: 1}
  sad:
    - {Fcl_ALL_Sorrow: 1}
    - {sad: 1}
    - {sorrow: 1}
    - {mouthFrownLeft: 0.8, mouthFrownRight: 0.8, browInnerUp: 0.9, browDownLeft: 0.2,
       browDownRight: 0.2}
    - {LmouthSad_h: 0.8, RmouthSad_h: 0.8, Lsad_h: 1, Rsad_h: 1}
    - {困る: 1}
  angry:
    - {Fcl_ALL_Angry: 1}
    - {angry: 1}
    - {anger: 1}
    - {browDownLeft: 1, browDownRight: 1, noseSneerLeft: 0.5, noseSneerRight: 0.5,
       eyeSquintLeft: 0.5, eyeSquintRight: 0.5, mouthFrownLeft: 0.4, mouthFrownRight: 0.4}
    - {LbrowDown_h: 1, RbrowDown_h: 1, LmouthSad_h: 0.3, RmouthSad_h: 0.3}
    - {怒り: 1}
  relaxed:
    - {Fcl_ALL_Fun: 1}
    - {relaxed: 1}
    - {fun: 1}
  surprised:
    - {Fcl_ALL_Surprised: 1}
    - {surprised: 1}
    - {surprise: 1}
    - {eyeWideLeft: 0.9, eyeWideRight: 0.9, browInnerUp: 0.9, browOuterUpLeft: 0.9,
       browOuterUpRight: 0.9}
    - {LeyeOpen_h: 0.9, ReyeOpen_h: 0.9, LbrowUp_h: 1, RbrowUp_h: 1}
    - {びっくり: 1}

# The bones that synface uses, by their VRM names. A VRM says which node each one is. In any other
# model, it is the node with the first of these names that the model has.
bones:
  head: [head, CC_Base_Head, J_Bip_C_Head, Bip01_Head, 頭]
  jaw: [CC_Base_JawRoot, jaw, jawRoot, jawBone, lowerJaw, jawLower, jaw_master, DEF-jaw, jaw_joint,
        jaw_jnt, Jaw_M, C_Jaw, FACIAL_C_Jaw, J_Bip_C_Jaw, Bip01_Jaw, mandible, あご, 顎]
  leftEye: [leftEye, eyeLeft, lEye, CC_Base_L_Eye, J_Adj_L_FaceEye, 左目]
  rightEye: [rightEye, eyeRight, rEye, CC_Base_R_Eye, J_Adj_R_FaceEye, 右目]
  leftUpperArm: [leftUpperArm, leftArm, upperArmLeft, CC_Base_L_Upperarm, lShldrBend, 左腕]
  rightUpperArm: [rightUpperArm, rightArm, upperArmRight, CC_Base_R_Upperarm, rShldrBend, 右腕]
