"""The sensor's own registers and biases."""
