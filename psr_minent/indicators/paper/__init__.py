"""`entropy-paper`, the method of Shen & Xu exactly. See "`entropy-paper`" in docs/method.md.

fit: the DM of least entropy and its interval, and the indicator for rows that wrap.
recorded: the method on a time series as it was recorded, which is what the paper does.
samples: the samples above 3σ, and their entropy at many DMs.
"""
