"""Corpus preparation and training. Only this package imports torch.

Recordings are labelled by `sphinx` or `labelling`, and `manifests` writes the labels down. A
`recipe` names such manifests, `corpus` decodes them, and `examples` cuts and augments them. `run`
gives the examples to a `trainer`, and `export` turns the trained `network` into a model file.

The teacher is a larger, offline model. `teach` trains one, and `distillation` and `adaptation`
train the live network on its posteriors.
"""
