"""A throwaway certificate authority, for tests of custom trust."""

import ipaddress
import ssl
from datetime import UTC, datetime, timedelta
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat

CA_NAME = "Test authority"


def private_ca(folder):
    """Return the path of a new CA's certificate, and a server context for 127.0.0.1 issued by it."""
    ca_key, key = (ec.generate_private_key(ec.SECP256R1()) for _ in range(2))
    signs_certificates = x509.KeyUsage(*[False] * 5, True, True, False, False)
    ca = _issue(CA_NAME, ca_key, ca_key, [x509.BasicConstraints(True, 0), signs_certificates])
    address = x509.SubjectAlternativeName(
        [x509.IPAddress(ipaddress.ip_address("127.0.0.1")), x509.DNSName("secure.test")]
    )
    leaf = _issue("127.0.0.1", key, ca_key, [address, x509.ExtendedKeyUsage([x509.OID_SERVER_AUTH])])

    folder = Path(folder)
    folder.mkdir(parents=True, exist_ok=True)
    ca_path, chain_path = folder / "ca.pem", folder / "server.pem"
    ca_path.write_bytes(ca)
    chain_path.write_bytes(leaf + key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption()))
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(chain_path)
    return ca_path, context


def _issue(subject, key, ca_key, extensions):
    now = datetime.now(UTC)
    builder = x509.CertificateBuilder(
        issuer_name=x509.Name.from_rfc4514_string(f"CN={CA_NAME}"),
        subject_name=x509.Name.from_rfc4514_string(f"CN={subject}"),
        public_key=key.public_key(),
        serial_number=x509.random_serial_number(),
        not_valid_before=now - timedelta(days=1),
        not_valid_after=now + timedelta(days=1),
    )
    # Python 3.13 verifies strictly, and then wants both key identifiers.
    identifiers = [
        x509.SubjectKeyIdentifier.from_public_key(key.public_key()),
        x509.AuthorityKeyIdentifier.from_issuer_public_key(ca_key.public_key()),
    ]
    for extension in extensions + identifiers:
        builder = builder.add_extension(extension, critical=isinstance(extension, x509.BasicConstraints))
    return builder.sign(ca_key, hashes.SHA256()).public_bytes(Encoding.PEM)
