# Rhubarb's shapes by the Preston Blair names that Moho and OpenToonz use.
version: 1
extends: rhubarb
rename: {A: MBP, B: etc, C: E, D: AI, E: O, F: U, G: FV, H: L, X: rest}
