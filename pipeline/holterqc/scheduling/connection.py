"""Connect to a Dask scheduler, with or without TLS."""

import warnings
from typing import TYPE_CHECKING

from holterqc_storage.errors import InputError

if TYPE_CHECKING:
    from distributed import Client, Security

Tls = tuple[str, str, str]
"""TLS needs the paths of the CA file, the certificate and the key."""

CONNECT_TIMEOUT_S = 10


def connect(address: str, tls: Tls | None) -> "Client":
    from distributed import Client
    from distributed.versions import VersionMismatchWarning

    try:
        security = _security_for(address, tls)
        with warnings.catch_warnings():
            warnings.simplefilter("default", VersionMismatchWarning)
            return Client(address, timeout=CONNECT_TIMEOUT_S, security=security, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"The Dask scheduler at {address} cannot be reached: {error.__cause__ or error}") from error


def _security_for(address: str, tls: Tls | None) -> "Security":
    """Load the TLS settings, and refuse a bad address or key now. A Client that fails on one takes 20 s to give up."""
    from distributed import Security
    from distributed.comm.addressing import get_address_host_port, parse_address

    get_address_host_port(address)
    protocol, _ = parse_address(address)
    security = Security()
    if tls:
        if protocol == "tcp":
            raise ValueError("with the tls settings, its address must begin with tls://")
        security = Security(tls_ca_file=tls[0], tls_client_cert=tls[1], tls_client_key=tls[2], require_encryption=True)
    try:
        context = security.get_connection_args("client")["ssl_context"]
    except OSError as error:
        raise ValueError(f"tls_ca_file, tls_cert or tls_key cannot be loaded: {error}") from None
    if protocol == "tls" and context is None:
        raise ValueError("set tls_ca_file, tls_cert and tls_key in the settings file")
    return security
