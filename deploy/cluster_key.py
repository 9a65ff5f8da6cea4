"""Make the TLS key that a Dask scheduler, its workers and the run share: python cluster_key.py FOLDER

Whoever can read it can run code on the cluster. One that is there is kept.
"""

import datetime as dt
import os
import sys
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from holterqc_storage import files

# Dask's own temporary keys expire after a year, and this stack runs for longer.
VALID_FOR = dt.timedelta(days=20 * 365)


def key_and_certificate() -> bytes:
    key, now = ec.generate_private_key(ec.SECP256R1()), dt.datetime.now(dt.UTC)
    name = x509.Name.from_rfc4514_string("CN=holterqc")
    builder = x509.CertificateBuilder(
        name, name, key.public_key(), x509.random_serial_number(), now - dt.timedelta(days=1), now + VALID_FOR
    )
    pem = serialization.Encoding.PEM
    private = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    return private + builder.sign(key, hashes.SHA256()).public_bytes(pem)


if __name__ == "__main__":
    os.umask(0o077)
    if not (path := Path(sys.argv[1], "cluster.pem")).exists():
        partial = path.with_suffix(".partial")
        partial.write_bytes(key_and_certificate())
        files.replace(partial, path)
