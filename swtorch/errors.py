"""The errors and warnings that swtorch raises."""


class DataError(ValueError):
    """The data cannot be understood as they stand."""


class DesignError(ValueError):
    """The design of the trial cannot answer the question that was asked."""


class LearnerError(RuntimeError):
    """A learner failed, diverged or predicted something that is not a number."""


class AnalysisWarning(UserWarning):
    """The analysis ran, but a note needs reading before its result is used."""
