"""Each command of `thermoloop` as a function."""
