"""Every code that a check or a stethoscope's fault can carry, with its meaning in plain words.

A code keeps its meaning from release to release, so pages can translate it.
"""

from hsagent.errors import UserError

CODES = {
    "ok": "Working.",
    "not_needed": "This stethoscope does not need Bluetooth.",
    "not_checked": "Not checked yet.",
    "check_failed": "The check could not run. Restart the kiosk and try again.",
    "glibc_too_old": "The operating system is too old to run the models. Call your administrator.",
    "bluez_too_old": "The operating system is too old for Bluetooth. Use a wired stethoscope.",
    "adapter_missing": "No Bluetooth adapter was found. Plug in the USB dongle.",
    "adapter_off": "Bluetooth is switched off. Restart the kiosk.",
    "adapter_denied": "The kiosk is not allowed to use Bluetooth. Call your administrator.",
    "adapter_busy": "Bluetooth is busy. Wait a moment and try again.",
    "adapter_failed": "Bluetooth has stopped working. Restart the kiosk.",
    "not_in_range": "The stethoscope was not found. Switch it on and bring it near.",
    "several_in_range": "Several stethoscopes were found. Choose yours in the settings.",
    "connect_failed": "The stethoscope would not connect. Switch it off and on.",
    "pairing_needed": "The stethoscope needs pairing. Choose it again in the settings.",
    "passkey_needed": "Type the stethoscope's passkey, from its label or manual.",
    "pairing_failed": "The stethoscope would not pair. Close any phone app that uses it.",
    "wrong_device": "This device is not a supported stethoscope.",
    "eko_first_generation": "This is a first-generation Eko, which is not supported.",
    "no_sound": "The stethoscope sends no sound. Switch it off and on.",
    "bad_notifications": "The stethoscope's sound arrives damaged. Call your administrator.",
    "sound_card_missing": "The wired stethoscope was not found. Plug it in.",
    "sound_card_busy": "Another program is using the wired stethoscope. Restart the kiosk.",
    "sound_card_silent": "The wired stethoscope is silent. Switch it on and check its cable.",
    "sound_system_failed": "The kiosk can't record sound. Plug the stethoscope in again.",
    "device_failed": "The stethoscope can't be used. Switch it off and on.",
    "models_failed": "A model failed its test. Call your administrator.",
    "kernels_slow": "The analysis works, but more slowly than it could.",
    "page_failed": "The page's language or exam settings are faulty. Call your administrator.",
    "clock_untrusted": "The date and time may be wrong. Connect to a network, or set them.",
    "disk_low": "Storage is nearly full. Call your administrator.",
    "disk_unwritable": "Results can't be saved. Call your administrator.",
    "database_unreadable": "The saved results can't be read. Restart the kiosk.",
    "broker_none": "This kiosk has not joined a fleet. Results stay on it.",
    "broker_unreachable": "The server can't be reached. Results wait here until it can.",
    "broker_refused": "The server refuses this kiosk. Call your administrator.",
}


class CheckError(UserError):
    """A check's fault, with its key in CODES."""

    def __init__(self, message: str, code: str) -> None:
        super().__init__(message)
        self.code = code
