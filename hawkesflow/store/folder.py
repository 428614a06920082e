"""Whole files in a local folder or at an fsspec URL, each written all at once or not at all."""

import os
import posixpath
import re
import shutil
import uuid
from collections.abc import Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from hawkesflow.errors import InputError
from hawkesflow.text import is_url, without_credentials

PARTIAL = ".partial"


@dataclass(frozen=True)
class Folder:
    """An absolute path or a URL. It holds no credentials: each process finds its own."""

    url: str

    @classmethod
    def at(cls, location: str | os.PathLike[str]) -> Self:
        """The folder that a user named."""
        text = os.fspath(location).removeprefix("file://")
        if not is_url(text):
            return cls(os.path.normpath(Path(text).expanduser().absolute()))
        folder = cls(text.rstrip("/"))
        try:
            folder._filesystem()
        except ImportError as error:
            extra = "pip install 'hawkesflow[s3]'" if text.startswith("s3") else error
            raise InputError(f"{folder} needs another package: {extra}") from None
        except ValueError as error:
            raise InputError(without_credentials(f"Cannot use {text}: {error}")) from None
        return folder

    def __str__(self) -> str:
        if not self.is_local:
            return without_credentials(self.url)
        with suppress(ValueError, OSError):
            return str(Path(self.url).relative_to(Path.cwd()))
        return self.url

    def __truediv__(self, name: str) -> "Folder":
        return Folder(f"{self.url.rstrip('/')}/{name}")

    @property
    def is_local(self) -> bool:
        return not is_url(self.url)

    @property
    def is_web(self) -> bool:
        """A web server's folders can be read, but neither listed nor written."""
        return self.url.startswith(("http://", "https://"))

    @property
    def is_zip(self) -> bool:
        return self.url.endswith(".zip")

    @property
    def name(self) -> str:
        return re.split(r"[/\\]", self.url)[-1]

    @property
    def parent(self) -> "Folder":
        return Folder(str(Path(self.url).parent) if self.is_local else posixpath.dirname(self.url))

    def resolved(self) -> "Folder":
        """Where this folder really is, past any symbolic links."""
        return Folder(os.path.realpath(self.url)) if self.is_local else self

    def _filesystem(self) -> tuple[Any, str]:
        import fsspec

        # Other processes write here, so a remembered listing would be wrong.
        return fsspec.core.url_to_fs(self.url, use_listings_cache=False)

    def read(self, key: str) -> bytes | None:
        """A file's content, or None if there is no such file."""
        try:
            if self.is_local:
                return Path(self.url, key).read_bytes()
            filesystem, root = self._filesystem()
            return filesystem.cat_file(f"{root}/{key}")
        except (FileNotFoundError, NotADirectoryError):
            return None

    def read_many(self, keys: Iterable[str]) -> list[bytes | None]:
        if self.is_local:
            return [self.read(key) for key in keys]
        with ThreadPoolExecutor(16) as threads:
            return list(threads.map(self.read, keys))

    def write(self, key: str, content: bytes) -> None:
        """Put a file in place once all of it is on the disk."""
        if not self.is_local:
            filesystem, root = self._filesystem()
            filesystem.pipe_file(f"{root}/{key}", content)
            return
        path = Path(self.url, key)
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = path.with_name(f".{uuid.uuid4().hex}{PARTIAL}")
        try:
            with draft.open("wb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)

    def write_many(self, files: Mapping[str, bytes]) -> None:
        if self.is_local:
            for key, content in files.items():
                self.write(key, content)
        else:
            with ThreadPoolExecutor(16) as threads:
                list(threads.map(self.write, files, files.values()))

    def create(self, key: str, content: bytes) -> None:
        """Write a file that must not exist yet, or raise FileExistsError."""
        if self.is_local:
            Path(self.url).mkdir(parents=True, exist_ok=True)
            with Path(self.url, key).open("xb") as file:
                file.write(content)
        else:
            filesystem, root = self._filesystem()
            filesystem.pipe_file(f"{root}/{key}", content, mode="create")

    def remove(self, key: str) -> None:
        with suppress(FileNotFoundError):
            if self.is_local:
                Path(self.url, key).unlink()
            else:
                filesystem, root = self._filesystem()
                filesystem.rm_file(f"{root}/{key}")

    def remove_all(self) -> None:
        with suppress(FileNotFoundError):
            if not self.is_local:
                filesystem, root = self._filesystem()
                if paths := filesystem.find(root):
                    filesystem.rm(paths)
            elif Path(self.url).is_symlink() or Path(self.url).is_file():
                Path(self.url).unlink()
            else:
                shutil.rmtree(self.url)

    def names(self) -> list[str]:
        """What lies directly in this folder."""
        filesystem, root = self._filesystem()
        try:
            paths = filesystem.ls(root, detail=False)
        except FileNotFoundError:
            return []
        return sorted(posixpath.basename(path.rstrip("/")) for path in paths)

    def sizes(self) -> dict[str, int]:
        """The size of every file below this folder, by key."""
        filesystem, root = self._filesystem()
        found = filesystem.find(root, detail=True)
        return {path[len(root) + 1 :]: about["size"] for path, about in found.items()}

    def copy_to(self, target: "Folder", keys: Iterable[str]) -> None:
        """Copy files within one object store, without downloading them."""
        filesystem, root = self._filesystem()
        _, other = target._filesystem()
        with ThreadPoolExecutor(16) as threads:
            list(threads.map(lambda k: filesystem.cp_file(f"{root}/{k}", f"{other}/{k}"), keys))

    def free_bytes(self) -> int | None:
        """The room left on the disk, or None for object storage."""
        if not self.is_local:
            return None
        nearest = next(path for path in (Path(self.url), *Path(self.url).parents) if path.exists())
        return shutil.disk_usage(nearest).free
