"""The learning laws, as python-control blocks and as a stepper."""
