"""Recovery of a disturbance or an encoder error from a log of the closed loop."""
