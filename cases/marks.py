"""Which cases of a sweep run by default."""

import pytest


def few_of(cases, count):
    """Return `cases` as parameters, of which all but the first `count` are marked thorough."""
    marks = [()] * count + [pytest.mark.thorough] * len(cases)
    return [pytest.param(case, marks=mark) for case, mark in zip(cases, marks, strict=False)]
