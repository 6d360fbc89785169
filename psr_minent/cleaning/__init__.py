"""Weigh down interference. `paper` is `--clean paper`, and the rest is `--clean auto`.

Everything is judged away from the pulse, so a bright or scintillating pulse is never taken for it.
"""
