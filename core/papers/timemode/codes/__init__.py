"""The arithmetic of clock stopping, and solving a flat field for its codes."""
