"""Give zarr a store's files only as their records describe them: it reads an absent file as NaN.

A task's file is checked against the task's receipt, and any other against the manifest. Only the
records of the files that are read are looked at, so a small question stays quick in a large store.
"""

import asyncio
import json
import warnings
from typing import Any

import numpy as np
from zarr import AsyncGroup

from hawkesflow.errors import HawkesflowWarning, RunError
from hawkesflow.store.checksums import MANIFEST, Checksums, checksums, unseal
from hawkesflow.store.folder import Folder
from hawkesflow.store.layout import Block, Layout, windows_of
from hawkesflow.store.receipts import Receipt, own_receipt, receipt_key
from hawkesflow.store.skeleton import PLAN
from hawkesflow.store.variables.names import parse_name, split_period
from hawkesflow.store.variables.registry import CAPPED, DONE, VARIABLES
from hawkesflow.store.zarr_store import FolderStore

# Up to these sizes, reading a whole shard for its checksum costs about as much as reading a part.
_SMALL_ON_DISK, _SMALL_ELSEWHERE = 2**20, 2**16
# A run that tries failed points again writes their block's files a moment before its new receipt.
_REWRITE_PAUSES = (0.1, 0.4, 1.5)
_ASKED_FOR_NUMBERS = ("simulate", "summary", "mean", "variance", "reproduction", "extinction")


class BadFile(RunError):
    """A file that should be there is missing, or is not what was written."""

    def __init__(self, store: str, key: str, is_missing: bool) -> None:
        super().__init__(store, key, is_missing)
        self.store, self.key, self.is_missing = store, key, is_missing

    def __str__(self) -> str:
        fault = "missing" if self.is_missing else "damaged"
        return (
            f"The file {self.key} of {self.store} is {fault}. "
            "`hawkesflow verify` finds all such files, and says how to make them again."
        )


class CheckedStore(FolderStore):
    """`manifest` is None for a store with no records, such as a copy that xarray made."""

    def __init__(self, folder: Folder, sealed_manifest: bytes | None) -> None:
        super().__init__(folder, read_only=True)
        self.manifest: Checksums | None = unseal(sealed_manifest)
        if self.manifest is None and (sealed_manifest is not None or folder.read(PLAN, 0, 1)):
            raise BadFile(str(folder), MANIFEST, sealed_manifest is None)
        self._layout: Layout | None = None
        self._group: AsyncGroup | None = None
        self._finished: dict[Block, Receipt] = {}

    async def read(self, key: str, start: int = 0, end: int | None = None) -> bytes | None:
        name, *rest = key.split("/")
        if rest[:1] != ["c"]:
            # Metadata is not held to the manifest, since users may add attributes to a store.
            return await super().read(key, start, end)
        position = tuple(map(int, rest[1:]))
        if self.manifest is not None and key in self.manifest:
            return await self._matching(key, self.manifest[key], start, end)
        layout = await self._plan_layout()
        if layout and (block := layout.owner(name, position)):
            return await self._of_task(key, block, position, start, end)
        content = await super().read(key, start, end)
        if content == b"" or (content is None and layout and name in layout.flags):
            raise BadFile(str(self), key, content is None)
        if content is None and self.manifest is None:
            await self._judge_unrecorded(key, name, position)
        return content

    async def _plan_layout(self) -> Layout | None:
        if self._layout is None and self.manifest is not None and PLAN in self.manifest:
            plan = json.loads(await self._matching(PLAN, self.manifest[PLAN]))
            self._layout = Layout.from_json(plan["content"]["layout"])
        return self._layout

    async def _matching(
        self, key: str, expected: list[int], start: int = 0, end: int | None = None
    ) -> bytes:
        """A slice of a file that must have this size and checksum."""
        size = expected[0]
        small = _SMALL_ON_DISK if self.folder.is_local else _SMALL_ELSEWHERE
        if end is None and (start == 0 or size <= small):
            whole = await super().read(key)
            if whole is None or checksums({key: whole})[key] != expected:
                raise BadFile(str(self), key, whole is None)
            return whole[start:]
        # Each read of a large shard begins with the index at its end, where asking for one byte
        # more checks its size. The index and every chunk have checksums of their own.
        first, last, _ = slice(start, end).indices(size)
        part = await super().read(key, first, last + (end is None))
        if part is None or len(part) != last - first:
            raise BadFile(str(self), key, part is None)
        return part

    async def _of_task(
        self, key: str, block: Block, position: tuple[int, ...], start: int, end: int | None
    ) -> bytes | None:
        """A task's file, or None if the task is pending or has nothing but NaN there."""
        receipt = self._finished.get(block) or await self._receipt(key, block, position)
        pauses = iter(_REWRITE_PAUSES)
        while receipt is not None and key in receipt.files and key not in receipt.lost:
            try:
                return await self._matching(key, receipt.files[key], start, end)
            except BadFile:
                earlier = receipt
                if pause := next(pauses, 0) if receipt.errors else 0:
                    await asyncio.sleep(pause)
                receipt = await self._receipt(key, block, position)
                if receipt == earlier and not pause:
                    raise
        return None

    async def _receipt(self, key: str, block: Block, position: tuple[int, ...]) -> Receipt | None:
        self._finished.pop(block, None)
        assert self._layout is not None
        receipt = own_receipt(self._layout, block, await super().read(receipt_key(block)))
        if receipt is None and {DONE, CAPPED} & (await self._statuses(key, position) or set()):
            # A receipt is written before the status, so it may have come just now.
            content = await super().read(receipt_key(block))
            if (receipt := own_receipt(self._layout, block, content)) is None:
                raise BadFile(str(self), receipt_key(block), content is None)
        if receipt is not None and not (receipt.errors or receipt.lost):
            self._finished[block] = Receipt(receipt.files)
            return self._finished[block]
        return receipt

    async def _statuses(self, key: str, position: tuple[int, ...]) -> set[int] | None:
        """Those of the points that a file covers, if the store has a status."""
        if self._group is None:
            self._group = await AsyncGroup.open(self, zarr_format=3)
        status: Any = await self._group.get("status")
        if status is None:
            return None
        array: Any = await self._group.getitem(key.partition("/")[0])
        windows = windows_of(position, array.shards or array.chunks, array.shape)
        along = dict(zip(array.metadata.dimension_names or (), windows, strict=True))
        dims = status.metadata.dimension_names or ()
        codes = await status.getitem(tuple(along.get(dim, slice(None)) for dim in dims))
        return set(np.unique(codes).tolist())

    async def _judge_unrecorded(self, key: str, name: str, position: tuple[int, ...]) -> None:
        """With no records, a file may be absent because zarr leaves out one that is all NaN."""
        variable = VARIABLES.get(split_period(name)[1])
        if variable is None or variable.flags:
            return
        status = await self._statuses(key, position)
        if status is not None and DONE not in status:
            return
        parts = parse_name(name)
        may_be_nan = parts.period or parts.ending == "_sim_sd" or name == "last_infection"
        if status is not None and variable.asked_by in _ASKED_FOR_NUMBERS and not may_be_nan:
            raise BadFile(str(self), key, is_missing=True)
        warnings.warn(
            f"{self} has no checksums to tell whether a file of {name} is lost, or was all NaN. "
            "It reads as NaN.",
            HawkesflowWarning,
            stacklevel=1,
        )
