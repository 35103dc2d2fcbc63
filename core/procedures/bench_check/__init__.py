"""The short check of the bench that every wizard with light starts with."""
