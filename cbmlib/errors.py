"""What the library raises and warns."""


class InputError(ValueError):
    """A model, file, record or argument that cannot be used. The message names the cause."""


class ConvergenceWarning(UserWarning):
    """A solver or a fit stopped before it reached its tolerance."""


class DataWarning(UserWarning):
    """The records can be used, but they do not support everything that was asked of them."""
