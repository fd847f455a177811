version: 1
presets:
  - {delay: 0, look_ahead: 0, decide: viseme, margin: 0.5}
  - {delay: 1, look_ahead: 0, decide: viseme, margin: 0.5}
  - {delay: 3, look_ahead: 1, decide: viseme, margin: 0.5}
  - {delay: 8, look_ahead: 1, decide: viseme, margin: 0.5}
  - {delay: 12, look_ahead: unlimited}
