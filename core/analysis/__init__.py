"""Arrays in, numbers out. Nothing here knows a bench, a chip or a file."""
