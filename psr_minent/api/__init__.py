"""The public functions that open files, and hand them to `pipeline` or `series`."""
