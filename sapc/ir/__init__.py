"""A plan's meaning: frozen models with libraries, `like` and defaults resolved."""
