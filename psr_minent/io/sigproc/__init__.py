"""The reader of SIGPROC filterbanks: `header` parses the keys, and `filterbank` opens the data.

See "Search-mode files" in docs/formats.md.
"""
