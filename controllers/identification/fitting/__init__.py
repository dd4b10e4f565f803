"""From recorded signals to a model."""
