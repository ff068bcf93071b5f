import ssl

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import serialization
from mitmproxy.certs import CertStore

from tests.adapters.proxy.servers import Origin


@pytest.fixture(scope="package")
def keys(tmp_path_factory):
    """A folder with a certificate authority, and site.pem that it has signed for localhost."""
    folder = tmp_path_factory.mktemp("keys")
    entry = CertStore.from_store(folder, "mitmproxy", 2048).get_cert(
        "localhost", [x509.DNSName("localhost")]
    )
    key = entry.privatekey.private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
    (folder / "site.pem").write_bytes(key + entry.cert.to_pem())
    return folder


@pytest.fixture(scope="package")
def secure(keys):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(keys / "site.pem")
    with Origin(context) as server:
        yield server
