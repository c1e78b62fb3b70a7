"""The spatial controller as C for a drive, and that C as a stepper."""
