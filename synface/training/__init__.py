"""Corpus preparation and training. Only this package imports torch.

Recordings are labelled by `sphinx` or `labelling`, and `manifests` writes the labels down. A
`recipe` names such manifests, which `corpus` decodes; `prepared` does both for corpora of any size.
`examples` cuts and augments the speech, and `run` gives the examples to a `trainer`. `export` turns
the trained `network` into a model file, and `finishing` fits that model's other parts.

The teacher is a larger, offline model. `teach` trains one, and `distillation` and `adaptation`
train the live network on its posteriors.
"""
