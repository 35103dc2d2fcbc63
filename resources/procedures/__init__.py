"""An example of a measurement that a user adds."""
