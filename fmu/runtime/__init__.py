"""Any FMU as a plant that can be stepped, in this process or in a worker."""
