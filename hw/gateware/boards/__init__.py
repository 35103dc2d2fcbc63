"""The boards that we build for. Each file has a TARGET, and is found by being here."""
