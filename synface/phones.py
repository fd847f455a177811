"""The names that all models share: the visemes, and the phone that stands for silence.

The other phones are not listed here, because each model file names its own.
"""

# The 15 mouth shapes, named as in Oculus Lipsync. "sil" is the mouth at rest.
VISEMES = (
    "sil", "PP", "FF", "TH", "DD", "kk", "CH", "SS", "nn", "RR", "aa", "E", "ih", "oh", "ou",
)  # fmt: skip
SILENCE = "SIL"
