"""Go back from the store of a search to the fit or forecast that the search started from."""

import hashlib
import json
from contextlib import suppress
from dataclasses import replace

from hawkesflow.errors import InputError
from hawkesflow.spec.sources.choice import From, bare_text_is_path
from hawkesflow.spec.sources.stores import SourceStore, open_source
from hawkesflow.store.folder import Folder


def digest_of(source: SourceStore) -> str:
    """It changes when a store of the same name is made again from other data."""
    return hashlib.sha256(json.dumps(source.model, sort_keys=True).encode()).hexdigest()[:16]


def source_behind(search: SourceStore, out: Folder) -> SourceStore:
    """The store with the draws and the past of the search's model, or else the search itself.

    An InputError goes on from the word `from`.
    """
    written = json.loads(search.attrs["spec"]).get("from")
    if written is None:
        return search
    choice = From.model_validate(bare_text_is_path(written))
    with suppress(InputError):
        source = open_source([search.store.parent / choice.path, out / choice.path], choice)
        # A search that names no future is from 1.1.0.
        source = source.with_future("expected")
        if digest_of(source) == search.attrs.get("source_digest"):
            own = [each for each in search.attrs["warnings"] if each not in source.cautions]
            told = [*source.attrs.get("warnings", ()), *(f"in the search, {x}" for x in own)]
            return replace(source, attrs=source.attrs | {"warnings": told})
    if "branch" not in search.attrs:
        return search
    raise InputError(
        f"names a search that goes on from the past in {choice.path}, which is gone or has "
        f"changed. Put that store beside {search.store}, or search again from the new one."
    )
