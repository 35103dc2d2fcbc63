"""Reports on dies, as HTML and PDF."""
