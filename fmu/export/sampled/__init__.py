"""C code that acts at fixed sample times, as an FMI 2.0 co-simulation FMU."""
