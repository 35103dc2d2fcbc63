"""Work that any chip gets: flats, sweeps, the self-test and EMVA 1288 series."""
