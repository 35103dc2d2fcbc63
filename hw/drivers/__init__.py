"""The user's own Python driver: loading it, calling it safely, and finding its delay."""
