"""What frames show over time, beyond their variance."""
