"""Why a controller or a model could not be made."""


class SettingsError(ValueError):
    """The options, signals or data given do not suit the method. The message names the remedy."""


class DesignError(RuntimeError):
    """The request was sound, but the plant's response gives no usable model or tuning."""


class ExperimentError(DesignError):
    """The plant failed or ran away during an experiment."""
