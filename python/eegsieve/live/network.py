"""Loads liblsl, confined to this computer if that is asked."""

import configparser
import os
import sys
import tempfile
from pathlib import Path
from types import ModuleType

_VARIABLE = "LSLAPICFG"
_USUAL_PLACES = ("lsl_api.cfg", "~/lsl_api/lsl_api.cfg", "/etc/lsl_api/lsl_api.cfg")
_LOOPBACK = {
    "ports": {"IPv6": "disable"},
    "multicast": {
        "ResolveScope": "machine",
        "ListenAddress": "127.0.0.1",
        "Interfaces": "{127.0.0.1}",
        "MachineAddresses": "{127.0.0.1}",
        "AddressesOverride": "{127.0.0.1}",
    },
    # Without it, only one of several streams on a computer answers before liblsl 1.18.
    "lab": {"KnownPeers": "{127.0.0.1}"},
}
_ERRORS_ONLY = {"log": {"level": "-2"}}


class _Settings(configparser.ConfigParser):
    def optionxform(self, optionstr: str) -> str:
        return optionstr


def _users_settings() -> _Settings:
    """From the file that liblsl would read."""
    settings = _Settings(interpolation=None, strict=False)
    settings.read_dict(_ERRORS_ONLY)
    for place in filter(None, (os.environ.get(_VARIABLE), *_USUAL_PLACES)):
        try:
            if settings.read(os.path.expanduser(place), encoding="utf-8"):
                break
        except (configparser.Error, UnicodeError) as error:
            raise ValueError(f"{place} is no LSL configuration. Correct it: {error}") from None
    return settings


def write_local_settings(path: Path) -> None:
    """The user's ports and session stay."""
    settings = _users_settings()
    settings.read_dict(_LOOPBACK)
    with path.open("w", encoding="utf-8") as file:
        settings.write(file)


def _imported() -> ModuleType:
    try:
        import pylsl
    except (ImportError, RuntimeError) as error:  # the latter if it has no liblsl
        raise ValueError(f"LSL cannot be loaded ({error}). Install eegsieve[live].") from None
    return pylsl


def load(is_local: bool) -> ModuleType:
    """pylsl. It reads its settings once, when it is first used."""
    if not is_local:
        return _imported()
    if "pylsl" in sys.modules:
        if _users_settings().get("multicast", "ResolveScope", fallback="") != "machine":
            raise ValueError("--local comes too late, as LSL is loaded. Use a process of its own.")
        return _imported()
    before = os.environ.get(_VARIABLE)
    with tempfile.TemporaryDirectory() as folder:
        write_local_settings(path := Path(folder, "lsl_api.cfg"))
        os.environ[_VARIABLE] = str(path)
        try:
            pylsl = _imported()
            pylsl.protocol_version()  # which makes it read the file
        finally:
            os.environ.pop(_VARIABLE)
            os.environ.update({_VARIABLE: before} if before else {})
    return pylsl
