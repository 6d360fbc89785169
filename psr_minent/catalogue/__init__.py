"""Compare saved results with the ATNF pulsar catalogue. See docs/atnf.md.

- `download`: find the catalogue, in a file or in a cached download.
- `psrcat`: read it, and look pulsars up by name.
- `measurements`: read the DMs out of saved results.
- `comparison`: average those for each pulsar, and set them against the catalogue's.

Measuring never imports this package.
"""
