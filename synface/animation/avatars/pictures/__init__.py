"""Makes an avatar of a folder of pictures: whole faces, or mouths over a base.

`files` reads the pictures, and `naming` tells from their names which of the `roles` each has.
`picture_set` then says which to stack for each expression, mouth and blink.

Pillow is imported only where it is used, so that a start without pictures does not wait for it.
"""
