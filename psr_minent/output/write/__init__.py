"""Write DMs back into archives and ephemerides. Every write is atomic. See docs/writing.md.

- `archive`: the steps of updating an archive, with its refusals and the choice of writer.
- `psrfits_edit`: the built-in writer, which changes as little of a PSRFITS file as it can.
- `fits_copy`: copy one HDU with changes, and keep its checksums valid.
- `read_back`: check a new archive against the old one before it is put in place.
- `ephemeris`: work out the DM line of a par file, and whether the old one should stay.
- `par_rules`: what keeps a DM out of a par file, from its DM line and its DMX ranges alike.
- `par_file`: open a par file, and save an edit of it.
- `par_choice`: find each pulsar's par file among several.
- `adopted`: decide whether a result's DM may be written.
- `targets`: where each output goes, and the options of a write.

`io/user_data.py` has the rule for when an output may replace a file.
"""
