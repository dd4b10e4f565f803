"""A designed controller as C99: its design as tables, and its law as the C in `c/`."""
