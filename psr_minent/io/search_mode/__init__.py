"""What the readers of search-mode PSRFITS and of filterbanks share.

encoding: how samples are packed, and the tests that check a header's word on it.
samples: unpacking, scaling and quantising samples, and finding damaged ones.
timeline: the places of rows or files along a time series that may have gaps.
join: several files as one observation (--join), placed in time.
join_channels: several simultaneous bands as one observation.

See "Search-mode files" in docs/formats.md.
"""
