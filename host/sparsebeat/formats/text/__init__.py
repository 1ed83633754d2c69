"""Text as people save it: bytes to `lines`, to a `table` of `cells`, to `columns`, to samples."""
