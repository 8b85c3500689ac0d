"""The deflector on a DDS driver, which takes its frequencies as words from the NI card."""
