"""The kiosk's configuration: one TOML file, overridden by the environment and then by flags."""

from hsagent.settings.loading import load_settings
from hsagent.settings.schema import Settings

__all__ = ["Settings", "load_settings"]
