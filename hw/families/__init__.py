"""A folder for each kind of chip, with its pins and its emulated die."""
