"""An optional source of jaw and lip motion that is learned from measured lips.

It is a dynamic Bayesian network with a hidden articulator variable, whose values stand for a few
mouth positions. `dbn` defines it, `training` fits it, and `motion` runs it on a stream. See
docs/articulator.md.
"""
