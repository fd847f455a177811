version: 1
presets:
  - {delay: 0, look_ahead: 0, decide: viseme, margin: 1.0, penalty: -2}
  - {delay: 1, look_ahead: 0, peek: 1, decide: viseme, margin: 1.0, penalty: -2}
  - {delay: 4, look_ahead: 0, peek: 1, decide: viseme, margin: 1.3, penalty: -4, dynamic: entropy, dynamic_weight: 2}
  - {delay: 6, look_ahead: 3, decide: viseme, margin: 0.5, penalty: -2}
  - {delay: 8, look_ahead: unlimited, penalty: -1}
