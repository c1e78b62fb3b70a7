"""Models of linear systems: discretisation, closed loops and stable inverses."""
