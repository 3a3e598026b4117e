"""What can go wrong. Every message is one line that names the cause and the way out."""


class TvcliError(ValueError):
    """A failure that the user can act on."""


class UsageError(TvcliError):
    """The options are senseless or contradict each other (exit status 2)."""


class InputError(TvcliError):
    """One picture, mask, PSF or destination cannot be used (exit status 1)."""
