"""The errors and warnings that Epigraph raises."""


class InputError(ValueError):
    """The data, the model or an option is wrong. The message names the cause and the mend.

    >>> eg.SIR(2, 0.1)
    Traceback (most recent call last):
    epigraph.errors.InputError: transmission must be a probability between 0 and 1, not 2
    """


class ImpossibleEvidenceError(InputError):
    """No epidemic that the model allows could have produced the observations.

    >>> eg.infer(eg.Model(contacts, eg.SIR(0.3, 0.1), [eg.Tests(tests)], seed_probability=0))
    Traceback (most recent call last):
    epigraph.errors.ImpossibleEvidenceError: ... Look at person 'ann' on day 1 ...
    """


class TooLargeError(InputError):
    """The method would need more time or memory than its limit allows.

    >>> eg.Model(contacts, eg.SIR(0.3, 0.1), last_day=2020)
    Traceback (most recent call last):
    epigraph.errors.TooLargeError: ...
    """


class ClusterError(InputError):
    """A Dask cluster cannot be reached, or keeps losing its workers.

    >>> eg.infer(model, scheduler="nonsense://")
    Traceback (most recent call last):
    epigraph.errors.ClusterError: cannot reach the Dask scheduler ...
    """


class DataWarning(UserWarning):
    """Some input rows were left out, or look unintended.

    >>> import warnings
    >>> warnings.simplefilter("error", eg.DataWarning)  # to stop at any skipped row
    """


class ConvergenceWarning(UserWarning):
    """An iteration did not settle or a sampler mixed poorly, so its numbers may be wrong.

    >>> import warnings
    >>> warnings.simplefilter("error", eg.ConvergenceWarning)  # to stop at any doubtful answer
    """


class ModelWarning(UserWarning):
    """The data contradict the model, so its answer is right for a world that is not this one.

    >>> import warnings
    >>> warnings.simplefilter("error", eg.ModelWarning)  # to stop at a model that does not fit
    """
