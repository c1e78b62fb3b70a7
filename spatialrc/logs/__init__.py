"""Reading recorded logs."""
