"""Where compiled code is kept. The cache only saves time: a damaged or unwritable one is never an error."""

import hashlib
import os
import sys
import uuid
from contextlib import suppress
from functools import cache
from pathlib import Path

_DIGEST_BYTES = hashlib.sha256().digest_size


def cache_folder() -> Path:
    """`TAMIS_CACHE_DIR`, or the user's cache folder. Private, since what it holds gets executed."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    folder = Path(os.environ.get("TAMIS_CACHE_DIR") or Path(home, "tamis"))
    with suppress(OSError):
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    return folder


@cache
def source_of(module_name: str) -> bytes:
    """Read once: an upgrade under a running process must not put new text behind the code that it has loaded."""
    return Path(str(sys.modules[module_name].__file__)).read_bytes()


@cache
def fingerprint(module_name: str) -> str:
    """Of a module's source, its constants, and the modules of this package whose functions it has imported."""
    module, digest = sys.modules[module_name], hashlib.sha256(source_of(module_name))
    for name, value in vars(module).items():
        home = getattr(value, "__module__", None) if callable(value) and not isinstance(value, type) else None
        if home and home != module_name and home.startswith("tamis."):
            digest.update(fingerprint(home).encode())
        elif isinstance(value, int | float) and not name.startswith("_"):
            digest.update(f"{name}={value}".encode())
    return digest.hexdigest()[:24]


def load(name: str) -> bytes | None:
    with suppress(OSError):
        stored = (cache_folder() / name).read_bytes()
        digest, content = stored[:_DIGEST_BYTES], stored[_DIGEST_BYTES:]
        if hashlib.sha256(content).digest() == digest:
            return content
    return None


def store(name: str, content: bytes) -> None:
    folder = cache_folder()
    draft = folder / f".{name}.{uuid.uuid4().hex}"
    with suppress(OSError):
        try:
            draft.write_bytes(hashlib.sha256(content).digest() + content)
            draft.replace(folder / name)
        finally:
            draft.unlink(missing_ok=True)
