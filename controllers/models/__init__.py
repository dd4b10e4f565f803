"""The models that controllers predict with."""
