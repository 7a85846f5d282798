"""The papers' experiments, run through the engine."""
