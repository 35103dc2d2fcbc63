"""The bench while a window watches: one thread that owns it, and what that thread hands out."""
