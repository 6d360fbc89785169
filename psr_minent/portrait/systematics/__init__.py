"""Find the DMs that a pulse allows, given every effect that could be there, and so `err_sys`.

No effect is taken to be absent because it is too faint to detect. Start at `find_allowed_dms` in
effects.py. See docs/systematics.md.

    allowed.py       What is known beforehand, what the fits allow, and the error that reaches it.
    zero_dm_fit.py   The fit of a pulse over a signal at DM 0.
    zero_dm.py       The DMs that the pulse has if such a signal pulled it.
    effects.py       All the effects together.
"""
