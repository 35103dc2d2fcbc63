"""Taking darks and flats, live or from files, for any chip's flat field."""
