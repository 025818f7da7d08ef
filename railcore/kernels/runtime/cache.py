"""Numba's cache of compiled code, in a folder that the caller chooses and with a checksum on every file.

Numba runs whatever machine code it finds, so one damaged block would crash every run. Here a damaged file counts as a
missing one: its kernel is compiled again, and the file is written anew.
"""

import hashlib
import pickle
import warnings
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

from numba.core import caching, serialize
from numba.core.runtime import rtsys

from railcore.kernels.runtime.compiler import expect_methods

CHECKSUM_BYTES = hashlib.sha256().digest_size

expect_methods(caching.IndexDataCacheFile, load=1, save=2, _load_index=0, _save_index=1, _load_data=1, _save_data=2)
expect_methods(caching.IndexDataCacheFile, _data_path=1, _open_for_write=1)
expect_methods(caching.FunctionCache, load_overload=2, save_overload=2, _load_overload=2)


class _ChecksummedFiles(caching.IndexDataCacheFile):
    """One kernel's index, and its code for each set of argument types."""

    def load(self, key: Any) -> Any:
        # Two processes that save at once may number their files alike, so the code carries its own key.
        saved_key, code = super().load(key) or (None, None)
        return code if saved_key == key else None

    def save(self, key: Any, code: Any) -> None:
        super().save(key, (key, code))

    def _load_index(self) -> dict[Any, str]:
        return self._read(self._index_path) or {}

    def _save_index(self, index: dict[Any, str]) -> None:
        self._write(self._index_path, index)

    def _load_data(self, name: str) -> Any:
        return self._read(self._data_path(name))

    def _save_data(self, name: str, data: Any) -> None:
        self._write(self._data_path(name), data)

    def _read(self, path: str) -> Any:
        """None if the file is missing or damaged."""
        try:
            content = Path(path).read_bytes()
        except OSError:
            return None
        checksum = content[:CHECKSUM_BYTES]
        body = content[CHECKSUM_BYTES:]
        return pickle.loads(body) if checksum == _checksum(body) else None

    def _write(self, path: str, value: Any) -> None:
        body = serialize.dumps(value)
        with self._open_for_write(path) as file:
            file.write(_checksum(body) + body)


def _checksum(body: bytes) -> bytes:
    return hashlib.sha256(body).digest()


class _FolderLocator(caching._CacheLocator):
    """Numba asks a locator where to cache. The folder's name tells stale code apart, so no stamp is needed."""

    def __init__(self, folder: Path, source_file: str) -> None:
        self._folder = folder
        self._py_file = source_file

    def get_cache_path(self) -> str:
        return str(self._folder)

    def get_source_stamp(self) -> str:
        return ""

    def get_disambiguator(self) -> str:
        return "0"

    def from_function(self, function: Callable[..., Any], source_file: str) -> "_FolderLocator":
        return self


class KernelCache(caching.FunctionCache):
    """One kernel's compiled code in `folder`. If that cannot be written, the run goes on with a warning."""

    def __init__(self, function: Callable[..., Any], folder: Path) -> None:
        class Implementation(caching.CompileResultCacheImpl):
            _locator_classes = (_FolderLocator(folder, function.__code__.co_filename),)

        self._impl_class = Implementation
        self._folder = folder
        super().__init__(function)
        self._cache_file = _ChecksummedFiles(str(folder), self._impl.filename_base, "")

    def load_overload(self, signature: Any, context: Any) -> Any:
        rtsys.initialize(context)  # all that finished code needs; Numba would load its whole compiler too
        return self._load_overload(signature, context)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            super().save_overload(signature, compiled)
        except OSError:
            warn_of_no_cache(f"railcore cannot write to {self._folder.parent}")


@cache
def warn_of_no_cache(cause: str) -> None:
    warnings.warn(
        f"{cause}, so every process compiles its kernels again. Set NUMBA_CACHE_DIR to a folder that it may write to.",
        stacklevel=1,
    )
