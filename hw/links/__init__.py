"""The ways to a controller: LiteX's bus bridges, and the emulator in this process."""
