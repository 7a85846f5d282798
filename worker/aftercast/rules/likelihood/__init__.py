"""Rules that weigh each model by a likelihood: of its errors so far, or of its latest fit."""
