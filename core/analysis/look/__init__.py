"""One look at frames before any figure: what spoils them, and what can safely be left out."""
