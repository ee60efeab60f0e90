"""`fit_many`, and the workers that it runs on."""

from . import forks  # noqa: F401  # Importing it installs its handler.
