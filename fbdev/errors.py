"""What fbdev raises when it is given something that it cannot use."""


class InputError(ValueError):
    """Bad data, a bad file or a bad setting. The message names the cause."""


class SchemeError(InputError):
    """Matrices or parameters that break one of the paper's assumptions."""


class CheckpointError(InputError):
    """A checkpoint that is missing, damaged, foreign, too new or made for another problem."""
