"""Measured frequency responses (FRFs): estimation, screening, stability and filter fitting."""
