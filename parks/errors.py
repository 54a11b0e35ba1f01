"""The errors that parks reports without a traceback."""


class ParksError(Exception):
    """A failure with a known cause. It is raised on every rank of the communicator."""

    exit_status = 1


class InputError(ParksError):
    """The job cannot be run as given. The message names the cause and the remedy."""

    exit_status = 2
