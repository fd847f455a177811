"""Films: a take's frames are painted one by one, and written as a video or as numbered PNG files.

The painters are `drawn_face`, `pictures`, and for a 3D model `synface.web.film`, which needs a
browser. Each yields transparent images as the recording is recognised, so memory stays flat.
"""
