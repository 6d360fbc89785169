"""Find radio-frequency interference (RFI) beside a candidate pulse, and take it out.

bad_channels: channels that are too noisy, dead, rippled or spiky.
bad_rows: sub-integrations, and single profiles in them, that stand out from the others.
outliers: the outlier test and the off-pulse mask that those two share.
zero_dm_fit: a joint fit of the pulse and a signal at DM 0, which tells them apart.
zero_dm_subtraction: subtracting a signal at DM 0 without harming the pulse.
zero_dm_rows: taking noise at DM 0 out of single rows, where it is too weak to show in any one.
zero_dm_filter: restoring a pulse in data whose owner subtracted the channels' mean.
chirps: transmitters that sweep the band, but not as f⁻².
swells: swells of the baseline that cross the band as a slow pulse does.

A new test of channels goes in `_CHANNEL_TESTS` in bad_channels. In search-mode data, these channels
are already sub-bands. The file's own are flagged before the search, by `_flag_channels` in
prepare/search_mode/bandpass.py, and the zero-DM filter is beside that.

A new test of sub-integrations takes two edits in bad_rows. `is_suspect` has to pick the row out,
and `_row_factors`, which sees only the suspects, has to lower its weights.

See "RFI" in docs/detection.md.
"""
