"""What reports are made of: the page, plots, and the look of figures."""
