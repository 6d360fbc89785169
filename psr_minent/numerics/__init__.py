"""Mathematics on bare arrays: the dispersion law, Fourier tools, statistics and the DM scan."""
