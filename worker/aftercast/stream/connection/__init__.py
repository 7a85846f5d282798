"""Reaching Redis: links, key names, scripts, and which server holds which partition."""
