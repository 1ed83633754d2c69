"""The papers' energy models, with the papers' own constants."""

from __future__ import annotations

import math

import numpy as np

_RATE_HZ = 360
_BITS = 11
_BIT_UJ = 0.084  # a CC2540
_CYCLE_UJ = 15e-3 * 0.8 / 100e6 * 1e6  # a Blackfin at 15 mA, 0.8 V and 100 MHz
_CHANNELS = 16
_MIXER_UJ = 0.2938e-3
_PROFILED = (2, 5, 10, 20)
_SENSING_CYCLES = (20717 + 96493, 8212 + 48980, 3990 + 33680, 1879 + 24699)
"""A second, at each N/M of `_PROFILED`: redundancy removal and Huffman, then quantisation."""
_SPIHT_CYCLES = tuple(49034 + coding for coding in (244563, 232510, 151287, 81680))
"""A second, at each CR of `_PROFILED`: the transform, then the coding."""


def _adc_uw(n_over_m: float) -> float:
    """10 fJ a conversion step. The tables follow only if M is taken for a frame of 1024."""
    return 1024 / n_over_m * 10e-9 * 2**_BITS * _RATE_HZ


def _processor_uw(ratio: float, cycles: tuple[int, ...]) -> float:
    """Work goes with the amount sent, so it is interpolated in 1 / ratio. Past the table it stays level."""
    return _CYCLE_UJ * float(np.interp(-1 / ratio, -1 / np.array(_PROFILED), cycles))


def _radio_uw(cr: float) -> float:
    return _BIT_UJ * _BITS * _RATE_HZ / cr


def craven_sensing_uw(cr: float, n_over_m: float) -> dict[str, float]:
    """Craven et al. (2017): analogue compressed sensing, then quantisation and Huffman coding."""
    return {
        "mixer": _RATE_HZ * _MIXER_UJ * (1 + _CHANNELS / 2),
        "integrator": _CHANNELS * 0.6**2 * 10 * math.pi * _RATE_HZ * 10e-9 / 16,
        "adc": _adc_uw(n_over_m),
        "processor": _processor_uw(n_over_m, _SENSING_CYCLES),
        "radio": _radio_uw(cr),
    }


def craven_spiht_uw(cr: float) -> dict[str, float]:
    return {"adc": _adc_uw(1), "processor": _processor_uw(cr, _SPIHT_CYCLES), "radio": _radio_uw(cr)}


def craven_raw_uw() -> dict[str, float]:
    """While the training signal is collected."""
    return {"adc": _adc_uw(1), "radio": _radio_uw(1)}


def mean_with_training_uw(running_uw: float, hours: float, training_hours: float = 0.25) -> float:
    """The mean power over `hours`, of which the first are spent streaming raw."""
    raw_share = min(training_hours / hours, 1.0)
    return raw_share * sum(craven_raw_uw().values()) + (1 - raw_share) * running_uw


def break_even_hours(running_uw: float, rival_uw: float, training_hours: float = 0.25) -> float:
    """When a method that must be trained has used no more energy than a rival that need not be."""
    if running_uw >= rival_uw:
        return math.inf
    return training_hours * (sum(craven_raw_uw().values()) - running_uw) / (rival_uw - running_uw)


_IDLE_MW, _ACTIVE_MW, _SENDING_MW, _RECEIVING_MW, _RECEIVING_ACTIVE_MW = 6.60, 16.80, 51.92, 72.39, 82.59
_SHIMMER_BATTERY_MWH = 280 * 3.7


def shimmer_packet_interval_ms(saving_percent: float) -> float:
    """Packets carry 114 bytes, of 12-bit samples at 256 Hz."""
    return 1000 * 114 * 8 / (12 * 256 * (1 - saving_percent / 100))


def shimmer_power_mw(saving_percent: float, code_ms: float, beacon_interval_ms: float) -> float:
    """Mamaghanian et al. (2011), from their tables of power and time. `code_ms` is for 2 s of signal."""

    def extra_uj(*phases: tuple[float, float]) -> float:
        return sum(ms * (mw - _IDLE_MW) for ms, mw in phases)

    beacon = extra_uj((1.39, _RECEIVING_MW), (0.97, _RECEIVING_ACTIVE_MW))
    packet = extra_uj((2.85, _ACTIVE_MW), (4.51, _SENDING_MW), (0.75, _RECEIVING_MW))
    radio = beacon / beacon_interval_ms + packet / shimmer_packet_interval_ms(saving_percent)
    return _IDLE_MW + radio + extra_uj((code_ms, _ACTIVE_MW)) / 2000


def shimmer_lifetime_hours(saving_percent: float, code_ms: float, beacon_interval_ms: float) -> float:
    return _SHIMMER_BATTERY_MWH / shimmer_power_mw(saving_percent, code_ms, beacon_interval_ms)
