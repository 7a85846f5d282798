"""The outlook's accuracy and cost."""
