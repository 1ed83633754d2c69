"""The seeded generator of the random sensing matrices. The board runs it as it senses, and stores no matrix.

Each block of 64 columns has its own sequence, which it uses from the first row down. So the rows are nested:
the first M are the same whatever follows.

Bernoulli: four draws give a row's 64 signs, lowest bit first.
Sparse: the rows come in groups of 37, a prime. In each group a column has its ones at equal strides, so they
never coincide, and one draw gives the first and the stride. A group's last row follows from the others and
the frame's mean, and is never sent.
"""

MULTIPLIER = 438293613
INCREMENT = 12345
MASK = 0x3FFFFFFF
DRAW_SHIFT = 14

GROUP_SIZE = 37


def first_state(seed: int, block: int, group: int = 0) -> int:
    """`seed` has 16 bits. Nothing here outgrows a board's small integers."""
    place = block << 4 | group
    mixed = (seed + place * 40503) & 0xFFFF
    for _ in range(3):
        mixed = ((mixed ^ mixed >> 7) * 7919 + 1) & 0xFFFF
    return mixed << DRAW_SHIFT | place


def draws(state: int, count: int) -> "list[int]":
    """The next numbers of 16 bits."""
    numbers = []
    for _ in range(count):
        state = (state * MULTIPLIER + INCREMENT) & MASK
        numbers.append(state >> DRAW_SHIFT)
    return numbers


def sparse_column(draw: int, ones: int) -> "list[int]":
    """The rows of a group in which a column has its ones."""
    first = (draw & 255) * GROUP_SIZE >> 8
    stride = 1 + ((draw >> 8) * (GROUP_SIZE >> 1) >> 8)
    return [(first + index * stride) % GROUP_SIZE for index in range(ones)]
