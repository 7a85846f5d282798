"""Online aggregation: rules that bound how much worse than the best model they can do."""
