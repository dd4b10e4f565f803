"""A study at work: its signals wired to the plant, experiments on it, and the master that closes the loop."""
