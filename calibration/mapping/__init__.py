"""The calibration of the whole field: its measurements, its fits and the wizard that runs them."""
