"""What the engine does with a batch before and after the compiled step."""
