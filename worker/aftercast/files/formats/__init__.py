"""From a file's bytes to rows of text cells. All knowledge of formats is here."""
