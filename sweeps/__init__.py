"""What to run: from a spec through its grid and trials to the best seeds and a report."""
