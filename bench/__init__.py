"""The benchmarks. Run each from the repository root, as `python -m bench.NAME`.

They print the Markdown tables of docs/benchmarks.md and docs/papers.md, which also explain the
scores. In their commands, CORPUS is the folder of labelled speech and sounds.
"""
