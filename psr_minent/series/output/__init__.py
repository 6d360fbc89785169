"""What is done with a series: its table, figures, DMX ranges, template and .tim file."""
