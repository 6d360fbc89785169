"""Mathematics on bare arrays. Nothing here knows of files or observations.

- Dispersion: `dispersion` has the cold-plasma law and Fourier shifts, `scan` the summed profile at
  any trial DM, and `shifts` dedispersion by whole samples, for search-mode data.
- Profiles: `fourier` takes them to harmonics and back, `filters` has Gaussian matched filters, and
  `wiener` finds the harmonics that hold signal.
- Statistics: `stats` describes noise, `runs` looks at runs of neighbouring samples, `means` has
  weighted means, and `peak` finds the maximum of a curve against DM.
- Astronomy: `observatory` has the telescopes' sites and velocities, `sky` positions and the Sun,
  and `units` turns astropy's quantities into numbers.
- Speed: `parallel` has threads and progress reports, and `compiled` the loops that Numba compiles.

`units` and `parallel` import neither NumPy nor astropy, and so this file imports nothing.
"""
