"""What frames in one light show beyond their variance."""
