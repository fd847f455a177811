# The default grid of `synface sweep`. Each key under `grid`, `fixed` and `presets` is a decoder
# setting; see docs/configuration.md.
version: 1
# Every combination is decoded. This is Salvi's decoder: the best path, and a uniform grammar.
fixed: {decide: path, prior_weight: 0.5}
grid:
  delay: [0, 3]
  look_ahead: [0, 1, 2, 4, 6, unlimited]
  penalty: [-2, 0, 2, 4, 7, 10]
  dynamic: [static, information]
# And at each of those latencies, synface's own preset with every combination of these added to it.
presets:
  penalty: [-1.5, 0, 1.5]
  prior_weight: [0, 0.2]
