"""The forms in which state is stored, in Redis and in export files, and reading them back."""
