"""The controller's driver: checked access, loading, and collecting frames."""
