# Made by bench/presets.py. A latency takes the last preset that fits in it.
version: 1
presets:
- {delay: 0, look_ahead: 0, peek: 0, penalty: -4.75, dynamic: entropy, dynamic_weight: 1.5,
  grammar: bigram, grammar_factor: 0.4, acoustic_scale: 1.35, prior_weight: 0.0, rest_bonus: 1.8,
  decide: viseme, margin: 0.7}
- {delay: 1, look_ahead: 0, peek: 1, penalty: -4.75, dynamic: entropy, dynamic_weight: 1.0,
  grammar: bigram, grammar_factor: 0.4, acoustic_scale: 1.0, prior_weight: 0.1, rest_bonus: 1.8,
  decide: viseme, margin: 1.0}
- {delay: 2, look_ahead: 0, peek: 2, penalty: -4, dynamic: entropy, dynamic_weight: 1.5,
  grammar: bigram, grammar_factor: 0.0, acoustic_scale: 1.0, prior_weight: 0.2, rest_bonus: 1.8,
  decide: viseme, margin: 2.2}
- {delay: 3, look_ahead: 0, peek: 1, penalty: -5.5, dynamic: entropy, dynamic_weight: 2.5,
  grammar: bigram, grammar_factor: 0.4, acoustic_scale: 1.35, prior_weight: 0.2, rest_bonus: 1.8,
  decide: viseme, margin: 1.6}
- {delay: 4, look_ahead: 0, peek: 1, penalty: -5.5, dynamic: entropy, dynamic_weight: 1.5,
  grammar: bigram, grammar_factor: 0.4, acoustic_scale: 1.0, prior_weight: 0.2, rest_bonus: 1.8,
  decide: viseme, margin: 1.0}
- {delay: 4, look_ahead: 2, peek: 1, penalty: -5.5, dynamic: entropy, dynamic_weight: 0.5,
  grammar: bigram, grammar_factor: 0.4, acoustic_scale: 1.35, prior_weight: 0.1, rest_bonus: 1.8,
  decide: viseme, margin: 1.3}
- {delay: 4, look_ahead: 5, peek: 1, penalty: -4, dynamic: entropy, dynamic_weight: 0.5,
  grammar: bigram, grammar_factor: 0.4, acoustic_scale: 1.35, prior_weight: 0.2, rest_bonus: 1.8,
  decide: viseme, margin: 1.3}
- {delay: 8, look_ahead: 6, peek: 0, penalty: -7.0, dynamic: entropy, dynamic_weight: 1.5,
  grammar: bigram, grammar_factor: 0.2, acoustic_scale: 1.35, prior_weight: 0.2, rest_bonus: 1.8,
  decide: viseme, margin: 1.6}
- {delay: 8, look_ahead: unlimited, peek: 0, penalty: -5.5, dynamic: entropy, dynamic_weight: 1.5,
  grammar: bigram, grammar_factor: 0.4, acoustic_scale: 1.35, prior_weight: 0.2, rest_bonus: 1.8,
  decide: path, margin: 0.0}
