"""The tables that a profile can hold, besides its models and rules."""
