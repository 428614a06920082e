"""Replace a store by a draft so that a crash at any moment leaves one of the two whole.

Drafts, the lock and a note `ready` lie in a hidden folder beside the store. Writing the note is
the moment of no return: whoever finds it finishes the swap.
"""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from hawkesflow.errors import HawkesflowError, InputError, RunError
from hawkesflow.store.checksums import MANIFEST
from hawkesflow.store.folder import PARTIAL, Folder
from hawkesflow.store.locks import Lock, locked
from hawkesflow.text import without_credentials

ROOT = "zarr.json"
_READY = "ready"
_STORAGE_LIBRARIES = ("botocore", "aiobotocore", "aiohttp", "paramiko", "smbprotocol")


def workshop(store: Folder) -> Folder:
    """The hidden folder beside a store, or beside the one that it links to."""
    store = store.resolved() if store.is_local and Path(store.url).is_symlink() else store
    return store.parent / f".{store.name}.work"


def drafts(store: Folder) -> list[Folder]:
    """The unfinished extensions and replacements of a store."""
    shop = workshop(store)
    return [shop / name for name in shop.names() if name.startswith("draft-")]


def saved_results(store: Folder) -> Folder:
    """Where the results of groups and dates wait until all are there."""
    return workshop(store) / "results"


def whole_version(store: Folder) -> Folder:
    """The store itself or, if a swap was cut short, the draft that was to replace it."""
    if store.read(ROOT) is None and (name := workshop(store).read(_READY)):
        return workshop(store) / Path(name.decode()).name
    return store


@contextmanager
def claimed(store: Folder) -> Iterator[Lock]:
    """Be the store's only writer, and finish what a dead one left half done.

    Changes are made through `lock.guard(store)`, so that they stop if the lock is lost.
    """
    # SFTP and SMB take a user's name, which is no secret, from the URL.
    url = re.sub(r"^(sftp|ssh|smb)://[^:/@]+@", r"\1://", store.url)
    if without_credentials(url) != url and not store.is_local:
        raise InputError(
            f"The URL of {store} holds a password or a token, which would reach logs and the "
            "catalog. Give them in the environment or in fsspec's configuration instead."
        )
    if store.is_web:
        raise InputError(f"{store} can be read over HTTP, but not written. Use a folder or s3://.")
    if store.is_local and (blocker := _file_in_the_way(Path(store.url).parent)):
        raise InputError(f"{blocker} is a file or a broken link. Choose another --out.")
    with storage_errors(store), locked(workshop(store), store) as lock:
        _finish_swap(lock.guard(store))
        yield lock


@contextmanager
def storage_errors(store: Folder) -> Iterator[None]:
    """Turn the errors of disks and object stores into a message."""
    try:
        yield
    except HawkesflowError:
        raise
    except Exception as error:
        if (reason := storage_trouble(error)) is None:
            raise
        raise RunError(
            f"Cannot use {store}: {reason}. "
            "Mend this, and run the same command again: no finished work is lost."
        ) from None


def storage_trouble(error: Exception) -> str | None:
    """What a disk, a server or the way to it did wrong, or None for any other error."""
    library = type(error).__module__.partition(".")[0]
    if not isinstance(error, OSError) and library not in _STORAGE_LIBRARIES:
        return None
    return without_credentials(getattr(error, "strerror", None) or str(error)).rstrip(".")


def swap_in(draft: Folder, store: Folder) -> None:
    """Make a finished draft the store, and drop the old store."""
    workshop(store).write(_READY, draft.name.encode())
    _finish_swap(store)


def discard(draft: Folder) -> None:
    # Without its root a half-deleted draft is never taken for a whole one.
    draft.remove(ROOT)
    draft.remove_all()


def _finish_swap(store: Folder) -> None:
    shop = workshop(store)
    if name := shop.read(_READY):
        draft = shop / Path(name.decode()).name
        if draft.read(ROOT) is not None:
            if store.is_local:
                draft.move_over(store.resolved())
            else:
                _copy(draft, store)
        discard(draft)
        shop.remove(_READY)
    for leftover in shop.names():
        # Release 1.0.0 set the old store aside as `swapped`.
        if leftover == "swapped" or leftover.endswith(PARTIAL):
            (shop / leftover).remove_all()


def _copy(draft: Folder, store: Folder) -> None:
    """Object stores cannot rename. The root goes first and comes last, so no reader opens a mix.

    The manifest changes before any values do, which tells those who have the old store open. Files
    are written over, not deleted first, so that a deletion that arrives late costs no results.
    """
    keys = draft.sizes().keys()
    store.remove(ROOT)
    draft.copy_to(store, [key for key in keys if key == MANIFEST])
    store.remove_all(keep=keys)
    draft.copy_to(store, [key for key in keys if key not in (ROOT, MANIFEST)])
    draft.copy_to(store, [ROOT])


def _file_in_the_way(folder: Path) -> Path | None:
    paths = (folder, *folder.parents)
    return next((path for path in paths if os.path.lexists(path) and not path.is_dir()), None)
