# Every combination is decoded. Each key of `grid` and of `fixed` is a decoder setting; see
# docs/configuration.md. This grid is the paper's decoder: the best path, a uniform grammar.
version: 1
fixed: {decide: path, prior_weight: 0.5}
grid:
  delay: [0, 3]
  look_ahead: [0, 1, 2, 3, 4, 6, unlimited]
  penalty: [-2, 0, 2, 4, 7, 10]
  dynamic: [static, entropy]
