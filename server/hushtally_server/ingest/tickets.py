"""Tickets: the server's signed assignment of one seed in one collection.

A ticket is text: a format digit, the seed in 16 hex digits, a nonce in 8, and the first 32 hex
digits of an HMAC-SHA-256 of those 25 characters. The signature covers the text itself, so a ticket
has one spelling. The nonce tells apart two tickets that happen to share a seed. Nothing in a
ticket depends on when it was issued, or to whom.
"""

import hmac
import secrets
import struct
from functools import lru_cache

from hushtally_server.storage.batches import TicketId
from hushtally_server.storage.catalog import Collection

_FORMAT = "1"
_SEED_END, _NONCE_END, _SIGNATURE = 17, 25, 32
_ID = struct.Struct(">qi")


class TicketSigner:
    """Issues and checks the tickets of one collection.

    Its key derives from the collection's random identity, so the tickets of a deleted collection
    are worthless in a new one of the same name.
    """

    def __init__(self, ticket_key: bytes, identity: bytes) -> None:
        self._keyed = hmac.new(hmac.digest(ticket_key, identity, "sha256"), digestmod="sha256")

    def issue(self, count: int) -> list[dict[str, str]]:
        """Fresh tickets, as they go on the wire."""
        step = _NONCE_END - len(_FORMAT)
        digits = secrets.token_hex(count * step // 2)
        heads = (_FORMAT + digits[start : start + step] for start in range(0, len(digits), step))
        return [{"ticket": self.sign(head), "seed": head[1:_SEED_END]} for head in heads]

    def sign(self, head: str) -> str:
        """The ticket that starts with these 25 characters."""
        mac = self._keyed.copy()
        mac.update(head.encode())
        return head + mac.hexdigest()[:_SIGNATURE]

    def check(self, ticket: str) -> TicketId | None:
        """The seed and nonce of a ticket that this collection issued, or else None."""
        head = ticket[:_NONCE_END]
        if not (ticket.isascii() and hmac.compare_digest(ticket, self.sign(head))):
            return None
        return _ID.unpack(bytes.fromhex(head[1:]))


def signer_for(collection: Collection) -> TicketSigner:
    return _cached_signer(collection.ticket_key, collection.identity)


# Deriving a collection's key costs more than checking a ticket with it.
_cached_signer = lru_cache(maxsize=1024)(TicketSigner)
