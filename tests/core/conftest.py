import pytest

from sparsebeat.links.serial import SerialBoard
from sparsebeat.virtual.board import VirtualBoard
from tests.core.driver import Driver


@pytest.fixture(scope="module")
def board():
    with VirtualBoard() as virtual:
        yield virtual


@pytest.fixture(scope="module")
def driver(board):
    with SerialBoard(board.port) as serial:
        yield Driver(serial)
