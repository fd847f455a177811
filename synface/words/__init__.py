"""Words from phones: which can be read from the lips, and which are mistaken for each other.

Needs the `words` extra. The live path imports none of this. See docs/words.md.
"""
