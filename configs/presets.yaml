# Made by bench/presets.py. A latency takes the last preset that fits in it.
version: 1
presets:
- {delay: 0, look_ahead: 0, peek: 0, penalty: -5.0, dynamic: information, dynamic_weight: 1.5,
  entropy_weight: 1.0, grammar: bigram, grammar_factor: 0.2, acoustic_scale: 1.35,
  prior_weight: 0.2, rest_bonus: 1.0, decide: viseme, margin: 0.6, closure_margin: 1.2,
  posterior_share: 0.7}
- {delay: 1, look_ahead: 0, peek: 0, penalty: -5.5, dynamic: information, dynamic_weight: 1.5,
  entropy_weight: 1.0, grammar: bigram, grammar_factor: 0.4, acoustic_scale: 0.825,
  prior_weight: 0.6, rest_bonus: 1.0, decide: viseme, margin: 0.6, closure_margin: 1.2,
  posterior_share: 0.7}
- {delay: 2, look_ahead: 0, peek: 0, penalty: -6.0, dynamic: information, dynamic_weight: 2.25,
  entropy_weight: 2.0, grammar: bigram, grammar_factor: 0.0, acoustic_scale: 1.35,
  prior_weight: 0.3, rest_bonus: 1.0, decide: viseme, margin: 0.6, closure_margin: 1.2,
  posterior_share: 0.7}
- {delay: 3, look_ahead: 0, peek: 0, penalty: -6.5, dynamic: information, dynamic_weight: 3.0,
  entropy_weight: 1.0, grammar: bigram, grammar_factor: 0.4, acoustic_scale: 1.35,
  prior_weight: 0.4, rest_bonus: 1.0, decide: viseme, margin: 0.6, closure_margin: 1.2,
  posterior_share: 0.7}
- {delay: 4, look_ahead: 0, peek: 0, penalty: -3.5, dynamic: information, dynamic_weight: 1.5,
  entropy_weight: 0.0, grammar: bigram, grammar_factor: 0.0, acoustic_scale: 1.35,
  prior_weight: 0.4, rest_bonus: 1.0, decide: viseme, margin: 0.6, closure_margin: 1.2,
  posterior_share: 0.7}
- {delay: 6, look_ahead: 0, peek: 0, penalty: -7.25, dynamic: information, dynamic_weight: 0.75,
  entropy_weight: 1.0, grammar: bigram, grammar_factor: 0.4, acoustic_scale: 1.525,
  prior_weight: 0.6, rest_bonus: 1.0, decide: viseme, margin: 0.6, closure_margin: 1.2,
  posterior_share: 0.7}
- {delay: 6, look_ahead: 3, peek: 0, penalty: -5.5, dynamic: information, dynamic_weight: 1.5,
  entropy_weight: 1.0, grammar: bigram, grammar_factor: 0.4, acoustic_scale: 0.65,
  prior_weight: 0.2, rest_bonus: 1.0, decide: viseme, margin: 0.0, closure_margin: 1.2,
  posterior_share: 0.4}
- {delay: 6, look_ahead: 8, peek: 0, penalty: -4.5, dynamic: information, dynamic_weight: 0.5,
  entropy_weight: 1.0, grammar: bigram, grammar_factor: 0.4, acoustic_scale: 1.0,
  prior_weight: 0.2, rest_bonus: 1.0, decide: viseme, margin: 0.6, closure_margin: 1.2,
  posterior_share: 0.475}
- {delay: 6, look_ahead: unlimited, peek: 0, penalty: -4.5, dynamic: information,
  dynamic_weight: 0.75, entropy_weight: 0.5, grammar: bigram, grammar_factor: 0.4,
  acoustic_scale: 0.825, prior_weight: 0.1, rest_bonus: 1.0, decide: path, margin: 0,
  closure_margin: 0, posterior_share: 0}
