"""The two learning laws, a folder each. The modules here serve both."""
