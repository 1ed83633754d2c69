"""The integer CDF 5/3 transform, the least that a wavelet coder must do. It codes nothing."""

import micropython

TYPE_CHECKING = False
if TYPE_CHECKING:
    from sparsebeat_firmware.viper_types import ptr32


@micropython.viper
def cdf53(index: int, values: ptr32, length: int, levels: int):  # type: ignore[no-untyped-def]
    """In place, with mirrored ends. `index` is an argument only so that viper keeps it in a register."""
    stride = 1
    while levels:
        step = stride + stride
        last = length - step
        even = values[0]
        before = values[stride] - ((even + values[step if last else 0]) >> 1)
        index = 0
        while index < length:
            following = even
            if index < last:
                following = values[index + step]
            detail = values[index + stride] - ((even + following) >> 1)
            values[index + stride] = detail
            values[index] = even + ((before + detail + 2) >> 2)
            before = detail
            even = following
            index += step
        stride = step
        levels -= 1
