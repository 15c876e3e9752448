"""The error and the warnings that users see."""


class InputError(ValueError):
    """Input that cannot be used. The message names the cause and the mend."""


class LimitError(InputError):
    """A job that is too large. The message says what to do instead."""


class NoStructureError(InputError):
    """The responses show no latent classes, so there are no skills to discover."""


class LCBNWarning(UserWarning):
    """Base class of every warning about a doubtful result."""


class ConvergenceWarning(LCBNWarning):
    """An estimate stopped at a limit rather than at a maximum."""


class DataWarning(LCBNWarning):
    """The data is usable, but part of it is empty, thin or open to another reading."""


class PrecisionWarning(LCBNWarning):
    """Some estimates have no valid standard error."""


class ItemWarning(LCBNWarning):
    """Students who have an item's skills score below students who lack them."""


class HierarchyWarning(LCBNWarning):
    """The data does not back the hierarchy, or part of it."""


class OneAbilityWarning(HierarchyWarning):
    """The skills are not shown to add anything to one continuous ability."""
