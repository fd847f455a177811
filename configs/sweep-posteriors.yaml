# The default grid of `synface sweep --posteriors`. sweep.yaml explains the keys. The look-ahead
# counts the posteriors' own frames.
version: 1
grid:
  look_ahead: [0, 1, 2, 4, 6, unlimited]
  penalty: [-4, -2, 0, 2, 4, 7, 10]
  dynamic: [static, information]
