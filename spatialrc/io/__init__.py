"""Log files in, firmware tables out."""
