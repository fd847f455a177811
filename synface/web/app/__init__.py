"""`synface app`: a page on which a streamer sets everything up.

`run` is the main loop, and `controls` the state that it shares with the page's server. The routes
of the avatar library are in `library_routes`, and those of the remote control in `remote`.
"""
