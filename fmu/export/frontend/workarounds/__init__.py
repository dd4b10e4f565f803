"""One module for each fault of Rumoca that is repaired or refused.

tests/fmu/export/test_workarounds.py shows each fault in bare Rumoca. When a new version of Rumoca makes that
test fail, the module can go.
"""
