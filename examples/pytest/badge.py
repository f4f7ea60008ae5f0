#!/usr/bin/python3
"""Waits for an SLE4442, and writes a name to it: badge.py NAME CODE"""
import sys

from smartcard.CardRequest import CardRequest
from smartcard.Exceptions import CardConnectionException


def write_badge(name, code):
    print("Insert your card", flush=True)
    # Newer releases of pyscard close the connection when the service object is garbage collected, so keep it.
    service = CardRequest(timeout=60).waitforcard()
    card = service.connection
    card.connect()
    _, sw1, sw2 = card.transmit([0x00, 0x20, 0, 0, len(code), *code])
    if sw1 == 0x63:
        return f"Wrong code, {sw2 & 0x0F} tries left"
    _, sw1, sw2 = card.transmit([0x00, 0xD6, 0, 0x20, len(name), *name])
    return "Done" if (sw1, sw2) == (0x90, 0x00) else f"Refused with {sw1:02X} {sw2:02X}"


if __name__ == "__main__":
    try:
        print(write_badge(sys.argv[1].encode(), bytes.fromhex(sys.argv[2])))
    except CardConnectionException:
        print("The card was pulled: insert it and try again")
