"""Test plans: procedures in order, over settings, with limits."""
