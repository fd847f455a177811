"""Turns recordings into files of cues, weights, films and 3D animations, faster than real time.

`jobs` plans which recordings go to which files, and `batch` runs those jobs. For each one, an
`Exporter` recognises the recording and hands it, as a `ExportTake`, to a writer from `formats`.
"""
