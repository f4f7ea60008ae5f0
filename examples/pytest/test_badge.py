"""Tests badge.py with no reader. Run: mct virtual -- python3 -m pytest"""
import json
import subprocess
import sys
from pathlib import Path

BADGE = [sys.executable, Path(__file__).with_name("badge.py")]


def slot(*arguments):
    """Runs `mct slot`, which inserts, removes or inspects the virtual card, and returns its JSON output."""
    return json.loads(subprocess.check_output(["mct", "slot", *arguments, "--json"]))


def name_on_chip():
    return bytes.fromhex(slot("status")["memory"])[0x20:0x25]


def badge(*arguments):
    return subprocess.check_output([*BADGE, *arguments], text=True)


def test_waits_for_a_card():
    slot("remove")
    with subprocess.Popen([*BADGE, "Grace", "123456"], stdout=subprocess.PIPE, text=True) as program:
        assert program.stdout.readline() == "Insert your card\n"
        slot("insert", "--card", "sle4442", "--code", "123456")
        assert program.stdout.read() == "Done\n"
    assert name_on_chip() == b"Grace"


def test_finishes_a_torn_write():
    slot("insert", "--card", "sle4442")
    slot("tear", "--after", "2")  # pull the card out once two bytes have been written
    assert "pulled" in badge("Grace", "FFFFFF")
    assert name_on_chip() == b"Gr\xff\xff\xff"
    slot("insert")
    assert "Done" in badge("Grace", "FFFFFF")
    assert name_on_chip() == b"Grace"


def test_spends_one_try_on_a_wrong_code():
    slot("insert", "--card", "sle4442", "--code", "123456", "--tries", "2")
    assert "Wrong code, 1 tries left" in badge("Grace", "000000")
    assert slot("status")["tries_left"] == 1
    assert name_on_chip() == b"\xff" * 5
