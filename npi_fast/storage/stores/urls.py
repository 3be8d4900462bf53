"""The store that a URL names."""

import re
from collections.abc import Mapping
from typing import Any

import fsspec

from npi_fast.errors import missing_extra
from npi_fast.storage.failures import reason, without_password
from npi_fast.storage.stores.objects import S3, WRAPPED, ObjectStore, WrappedStore
from npi_fast.storage.stores.remote import RemoteStore

_SFTP = ("sftp", "ssh")


def _file_system_class(protocol: str, url: str) -> Any:
    try:
        return fsspec.get_filesystem_class(protocol)
    except ImportError as error:
        if protocol in S3:
            raise missing_extra("An s3:// path", "s3fs", "s3") from None
        if protocol in _SFTP:
            raise missing_extra("An sftp:// path", "paramiko", "sftp") from None
        raise ImportError(f"{protocol}:// needs another package: {reason(error)}") from None
    except ValueError:
        raise ValueError(
            f"the protocol {protocol}:// of {without_password(url)} is not known"
        ) from None


def remote_store(url: str, storage_options: Mapping[str, Any]) -> RemoteStore:
    protocol = re.split("::|://", url)[0]
    for inner in re.findall(r"(?<=::)\w+(?=://)", url):
        _file_system_class(inner, url)
    # With fsspec's configuration on this machine, so that workers need none of their own.
    options = fsspec.config.apply_config(_file_system_class(protocol, url), dict(storage_options))
    if isinstance(options.get(protocol), Mapping):  # the form for a chain, which fsspec allows here
        options |= options.pop(protocol)
    if protocol in _SFTP:
        from npi_fast.storage.stores.sftp import SFTPStore

        return SFTPStore(url, options)
    if protocol == "ftp":
        from npi_fast.storage.stores.ftp import FTPStore

        return FTPStore(url, options)
    return (WrappedStore if WRAPPED.fullmatch(url) else ObjectStore)(url, options)
