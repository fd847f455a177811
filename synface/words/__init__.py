"""Reads words from audio or from the lips, and finds the words that are mistaken for each other.

Both rest on a confusion model (`confusions`), which gives the cost of each phone being recognised
as another. Every cost in this package is a negative log probability, in nats.

- `lipreading` is `synface lipread`. It decodes phone strings (`acoustics` or `lip_reader`, then
  `search`), and turns them into the words of a grammar (`cascade`).
- `report` is `synface confusable`. It ranks words by their cost (`ranking`, `matching`).
- `learning` is `synface confusable --learn`. It aligns recognised phones with their labels
  (`alignment`), counts the pairs (`estimation`), and writes a confusion file (`channel`).

The package needs the `words` extra, and the live path imports none of it. docs/words.md is its
manual, and docs/papers.md names the papers that it follows.
"""
