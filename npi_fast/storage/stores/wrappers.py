"""A chain in which a cache or `dir://` wraps another URL. It is written at that URL itself."""

import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from npi_fast.errors import StoreError
from npi_fast.storage.failures import UnusableError
from npi_fast.storage.layout import METADATA
from npi_fast.storage.stores.base import Address
from npi_fast.storage.stores.objects import ObjectStore
from npi_fast.storage.waiting import in_background

WRAPPED = re.compile(
    r"(?:(?:simplecache|filecache|blockcache|cached)(?:://)?|dir(?:://(?P<folder>.*?))?)"
    r"::(?P<inner>.+://.*)"
)


class WrappedStore(ObjectStore):
    def __init__(self, url: str, options: Mapping[str, Any]) -> None:
        # So that a temporary cache holds nothing from before this table was opened.
        super().__init__(url, {**options, "skip_instance_cache": True})

    def unwrapped(self) -> Address | None:
        chain = WRAPPED.fullmatch(self.url)
        assert chain
        inner, folder = chain["inner"], chain["folder"]
        protocols = re.findall(r"(?:^|::)(\w+)(?=::|://)", inner)
        options = {name: self.options[name] for name in protocols if name in self.options}
        if folder and "::" in inner:  # the folder's place in such a chain is not at its end
            return None
        return f"{inner.removesuffix('/')}/{folder.lstrip('/')}" if folder else inner, options

    def read(self, path: str, size: int = 0, urgent: bool = False) -> bytes | None:
        current = None
        # A lasting cache would give old labels to the chunks of a table that has been replaced.
        if path == f"{self.root}/{METADATA}" and self._protocol != "dir":
            with suppress(StoreError):  # a cache also serves without its store
                current = self._request(
                    "read", lambda: in_background(lambda: self._system.fs.cat_file(path))
                )
        data = super().read(path, size, urgent)
        if current and data and current != data:
            raise UnusableError(
                f"the cache of {self.shown} holds a table that has since been replaced; empty it"
            )
        return data
