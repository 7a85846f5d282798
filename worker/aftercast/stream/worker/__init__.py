"""The running worker: leases, reading the input, the commit and recovery."""
