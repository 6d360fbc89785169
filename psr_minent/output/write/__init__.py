"""Writing DMs back, into archives and ephemerides. Every write is atomic."""
