"""Linear systems: sensitivities and their inverses. Knows nothing of GPs."""
