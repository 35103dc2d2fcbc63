"""Taking an EMVA 1288 series, and reading one for the analysis."""
