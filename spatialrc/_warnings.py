"""The kinds of warning that the package issues. Pass one of them to every `warnings.warn`."""


class SpatialRCWarning(Warning):
    """Base class of every warning of spatialrc.

    Filter on it to treat them all alike, or on one of its subclasses.

    Examples
    --------
    >>> import warnings
    >>> import spatialrc as src
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", src.SpatialRCWarning)
    ...     warnings.simplefilter("ignore", src.ExportWarning)
    """


class DesignWarning(SpatialRCWarning, UserWarning):
    """A model, a filter or a setting may not give what was asked for, or may not converge."""


class DataWarning(SpatialRCWarning, UserWarning):
    """A log or a measured frequency response is faulty, ambiguous or too poor for the result."""


class ExportWarning(SpatialRCWarning, UserWarning):
    """An exported table or exported C code differs noticeably from its source."""


class LearningWarning(SpatialRCWarning, RuntimeWarning):
    """A running controller reports a problem, such as a trip of its guard or a growing error."""
