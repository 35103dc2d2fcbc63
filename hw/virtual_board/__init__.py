"""The emulator offered over a real link."""
