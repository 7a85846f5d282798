"""The wire format: parsing entries, mapping their fields, times, batches and output text. No numba here."""
