"""Any sensor that is brought up from its description file alone."""
