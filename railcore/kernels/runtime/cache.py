"""The cache of machine code: one file for each kernel, set of argument types and processor.

Whatever is loaded gets run, so one damaged block would crash every run. So each file has a checksum, and a damaged one
counts as missing: its kernel is compiled again, and the file is written anew.
"""

import hashlib
import os
import pickle
import sys
import uuid
import warnings
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from llvmlite import binding as llvm
from numba.core import serialize

from railcore.kernels.runtime.references import described
from railcore.kernels.runtime.units import MachineCode, target

CHECKSUM_BYTES = hashlib.sha256().digest_size


class KernelCache:
    """One kernel's machine code in `folder`. If that cannot be written, the run goes on with a warning."""

    def __init__(self, name: str, folder: Path) -> None:
        self._name = name
        self._folder = folder

    def is_writable(self) -> bool:
        with suppress(OSError):
            self._folder.mkdir(parents=True, exist_ok=True)
        return os.access(self._folder, os.W_OK)

    def load(self, arguments: Sequence[Any]) -> MachineCode | None:
        """None if the file is missing or damaged."""
        try:
            content = self._path(arguments).read_bytes()
        except OSError:
            return None
        checksum = content[:CHECKSUM_BYTES]
        body = content[CHECKSUM_BYTES:]
        return pickle.loads(body) if checksum == _checksum(body) else None

    def save(self, arguments: Sequence[Any], code: MachineCode) -> None:
        body = serialize.dumps(code)
        draft = self._folder / f"{uuid.uuid4().hex}.tmp"  # other processes see the whole file, or none
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            draft.write_bytes(_checksum(body) + body)
            draft.replace(self._path(arguments))
        except OSError:
            with suppress(OSError):
                draft.unlink()
            warn_of_no_cache(f"railcore cannot write to {self._folder.parent}")

    def _path(self, arguments: Sequence[Any]) -> Path:
        platform = (sys.implementation.cache_tag, llvm.get_process_triple(), target())
        key = repr(([described(argument) for argument in arguments], platform))
        return self._folder / f"{self._name}-{_checksum(key.encode()).hex()[:16]}.kernel"


def _checksum(body: bytes) -> bytes:
    return hashlib.sha256(body).digest()


@cache
def warn_of_no_cache(cause: str) -> None:
    warnings.warn(
        f"{cause}, so every process compiles its kernels again. Set NUMBA_CACHE_DIR to a folder that it may write to.",
        stacklevel=1,
    )
