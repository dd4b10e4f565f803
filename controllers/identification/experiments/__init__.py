"""Which runs to make on a plant, and making them."""
