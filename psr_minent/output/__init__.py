"""What is done with a result: tables, CSV, figures, and writing back."""
