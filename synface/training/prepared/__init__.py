"""Training sets: speech of any length, labelled and decoded once by `synface prepare`.

`sources` lists the clips of the corpora, `jobs` turns a few of them into a shard, and `prepare`
runs those jobs in parallel. `index` describes the folder that results, and opens it for training.
"""
