"""Controllers for a solar collector field, and the parts they share."""
