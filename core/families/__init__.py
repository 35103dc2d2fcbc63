"""A folder for each kind of chip, what they share, and the catalog that finds them."""
