"""Reading recorded frames, and following one bead through them."""
