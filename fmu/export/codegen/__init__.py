"""From sorted equations to the C sources and the description of an FMU."""
