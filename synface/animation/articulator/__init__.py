"""A dynamic Bayesian network with a hidden articulator variable. See docs/articulator.md."""
