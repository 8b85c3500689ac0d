"""From a run folder to its summary, its report and its CSV."""
