"""The page, and the JavaScript that other pages import."""
