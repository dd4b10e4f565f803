"""From a flat model to sorted scalar equations in CasADi, with their initialisation and events."""
