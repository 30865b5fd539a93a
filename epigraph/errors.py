"""The errors and warnings that Epigraph raises."""


class InputError(ValueError):
    """The data, the model or an option is wrong. The message names the cause and the mend."""


class ImpossibleEvidenceError(InputError):
    """No epidemic that the model allows could have produced the observations."""


class TooLargeError(InputError):
    """The method would need more time or memory than its limit allows."""


class ClusterError(InputError):
    """A Dask cluster cannot be reached, or keeps losing its workers."""


class DataWarning(UserWarning):
    """Some input rows were left out, or look unintended."""


class ConvergenceWarning(UserWarning):
    """An iteration did not settle or a sampler mixed poorly, so its numbers may be wrong."""
