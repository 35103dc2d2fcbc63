"""The project's stored runs: their table, what they found, and running one again."""
