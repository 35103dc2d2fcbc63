"""The self-test of the link, the controller, the wiring and the pixels."""
