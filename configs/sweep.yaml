# The default grid of `synface sweep`. Each key under `grid`, `fixed` and `presets` is a decoder
# setting; see docs/configuration.md.
version: 1
# Settings that every point of `grid` has. These make it the decoder of Salvi's paper, which follows
# the best path and has a uniform grammar.
fixed: {decide: path, prior_weight: 0.5}
# The values to try. Every combination of them is one point, and is decoded and scored.
grid:
  delay: [0, 3]
  look_ahead: [0, 1, 2, 4, 6, unlimited]
  penalty: [-2, 0, 2, 4, 7, 10]
  dynamic: [static, information]
# More points around synface's own presets. At each latency that `grid` gives, every combination of
# these offsets is added to the values of that latency's preset.
presets:
  penalty: [-1.5, 0, 1.5]
  prior_weight: [0, 0.2]
