"""The preview page and its server.

`static/` holds the page itself, `client/` the npm package that other sites' pages import, and
`app/` the controls that `synface app` adds to the page.
"""
