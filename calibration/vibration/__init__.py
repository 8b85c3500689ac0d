"""Lines in the spectrum of the seen position: what they are, and how they are found."""
