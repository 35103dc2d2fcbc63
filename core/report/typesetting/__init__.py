"""Setting blocks and graphs on pages: layout, fonts, SVG and PDF."""
