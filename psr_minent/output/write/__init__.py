"""Write DMs back into archives and ephemerides. Every write is atomic. See docs/writing.md.

- `archive`: `update_archive`, with its refusals and the choice of writer.
- `psrfits_edit`: the built-in writer, which changes as little of a PSRFITS file as it can.
- `fits_copy`: copy one HDU with changes, and keep its checksums valid.
- `read_back`: check a new archive against the old one before it is put in place.
- `ephemeris`: `update_par`, which changes the DM line of a par file.
- `adopted`: decide whether a result's DM may be written.
- `targets`: where each output goes, and whether two names clash.
"""
