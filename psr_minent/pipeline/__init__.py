"""Join the steps for one observation, and run such jobs in batches."""
