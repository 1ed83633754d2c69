"""Getting the firmware onto a board: compiling, copying and keys."""
