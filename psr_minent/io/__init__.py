"""Readers, one module per format. `formats.load` chooses among them."""
