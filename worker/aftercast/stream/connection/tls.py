"""TLS to a server that was announced by one name, or by its address, and has a certificate for another."""

import socket
import ssl
from collections.abc import Sequence
from typing import Any

import redis

#: OpenSSL's codes for a certificate that is sound, but names another host or address.
_OTHER_NAME = (62, 64)


class NamedConnection(redis.SSLConnection):
    """The certificate must be valid for one of `names`. The last that fitted is tried first."""

    def __init__(self, names: Sequence[str], **options: Any) -> None:
        super().__init__(**options)
        self._names = list(dict.fromkeys(names))

    def _connect(self) -> Any:
        for left in reversed(range(len(self._names))):
            try:
                return super()._connect()  # type: ignore[no-untyped-call]
            except ssl.SSLCertVerificationError as error:
                self._names.append(self._names.pop(0))
                if error.verify_code not in _OTHER_NAME or not left:
                    raise

    def _wrap_socket_with_ssl(self, sock: socket.socket) -> Any:
        host, self.host = self.host, self._names[0]
        try:
            return super()._wrap_socket_with_ssl(sock)  # type: ignore[no-untyped-call]
        finally:
            self.host = host
