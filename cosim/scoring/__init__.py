"""What a run is worth: its scores, over the whole run and in windows, and the verdicts on claims."""
