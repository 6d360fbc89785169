"""Join the steps: `measure`, single pulses and batches."""
