"""The report's sections, and the page that holds them."""

from __future__ import annotations

import math
from collections.abc import Iterator
from datetime import timedelta
from importlib import resources
from typing import Any
from xml.etree.ElementTree import Element, tostring

import numpy as np
from numpy.typing import ArrayLike

from sparsebeat.analysis.energy import BOARDS, battery_life
from sparsebeat.errors import SparsebeatError
from sparsebeat.signals import Floats, State
from sparsebeat.storage.recording import Recording
from sparsebeat.view.report import charts
from sparsebeat.view.report.markup import figures, note, table, tag
from sparsebeat.view.report.survey import Progress, survey
from sparsebeat.view.times import duration, elapsed
from sparsebeat.view.trust import SIGNAL_NAMES
from sparsebeat.view.vitals import LONGEST_INTERVAL_S

_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"
_STRIP_S = 10
_HIGHEST_CHARTED_PRD = 50
_UNKNOWN = "–"


def render_report(recording: Recording, progress: Progress = iter) -> str:
    """The report as HTML that has no script and loads nothing."""
    if not recording.samples:
        raise SparsebeatError(f"{recording.path} holds no samples, so there is nothing to report.")
    report = _Report(recording, progress)
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", name_="viewport", content="width=device-width, initial-scale=1"),
        tag("meta", http_equiv="Content-Security-Policy", content=_POLICY),
        tag("title", f"{report.name} · sparsebeat report"),
        tag("style", (resources.files("sparsebeat.view.report") / "style.css").read_text("utf-8")),
    )
    sections = {
        "Signal": report.strip(),
        "Quality": report.quality(),
        "Gaps": report.gaps(),
        "Heart rate": report.heart_rate(),
        "Heart rate variability": report.variability(),
        "Markers": report.markers(),
        "Bytes sent": report.traffic(),
        "Estimated battery life": report.battery(),
    }
    body = tag("body", *report.header())
    for title, parts in sections.items():
        if content := list(parts):
            body.append(tag("section", tag("h2", title), *content))
    body.append(tag("footer", "Made by sparsebeat, which is not a medical device. Not for diagnosis."))
    return f"<!doctype html>\n{tostring(tag('html', head, body, lang='en'), 'unicode', 'html')}\n"


def _amount(value: float | None, unit: str = "", decimals: int = 0) -> str:
    if value is None or not math.isfinite(value):
        return _UNKNOWN
    return f"{value:,.{decimals}f}{'' if unit in ('', '%') else ' '}{unit}"


def _share(part: float, whole: float) -> str:
    """A percentage that reads 0 or 100 only when it is."""
    if part in (0, whole):
        return "100%" if part else "0%"
    return _amount(min(99.9, max(0.1, 100 * part / whole)), "%", 1)


class _Report:
    def __init__(self, recording: Recording, progress: Progress) -> None:
        self.name = recording.name or recording.path.stem
        self._recording = recording
        self._rate_hz = recording.sample_rate_hz
        self._summary = recording.summary()
        self._events = recording.events()
        self._survey = survey(recording, progress)
        self._duration_s = self._survey.samples / self._rate_hz

    def header(self) -> Iterator[Element]:
        recording, summary = self._recording, self._summary
        facts = [
            f"{recording.start_time:%Y-%m-%d %H:%M:%S %z}",
            recording.channel,
            f"{self._rate_hz:g} Hz",
            f"{recording.bits} bits",
            "uncalibrated" if recording.unit != "mV" else "",
            f"{recording.mains_hz} Hz notch on the board" if recording.mains_hz else "",
        ]
        yield tag("header", tag("h1", self.name), tag("p", " · ".join(filter(None, facts))))
        headline = {
            "Duration": elapsed(self._duration_s),
            "Mean heart rate": _amount(self._survey.heart.mean_bpm, "bpm"),
            "Estimated PRD*": _amount(self._survey.whole.estimated_prd, "%", 1),
            "Verified": _share(summary["verified_samples"], summary["samples"]),
            "Missing": _share(summary["gap_samples"], summary["samples"]),
            "Wire CR": _amount(summary["wire_cr"], decimals=1),
        }
        yield figures(headline.items(), "headline")

    def strip(self) -> Iterator[Element]:
        """The first seconds with beats in them, or failing that with any signal."""
        frames = (each for each in self._recording.stretches() if each.state != State.GAP)
        if first := next(frames, None):
            beats = self._survey.heart.beats
            seconds = math.floor(beats[0] / self._rate_hz) if len(beats) else 0
            start = max(first.start, math.ceil(seconds * self._rate_hz))
            stop = min(self._survey.samples, start + round(_STRIP_S * self._rate_hz))
            yield charts.paper(self._recording.read_samples(start, stop))

    def quality(self) -> Iterator[Element]:
        summary, whole = self._summary, self._survey.whole
        mean = self._of_columns("estimated_prd")
        yield self._trend(
            "Estimated PRD*, %: mean, worst frame (pale) and target (dashed)",
            mean,
            band=(mean, self._of_columns("worst_prd")),
            limit=self._in_force("target", "prd"),
            ceiling=_HIGHEST_CHARTED_PRD,
        )
        shades = tag("span", class_="unverified"), "unverified", tag("span", class_="gap"), "missing"
        yield tag("p", "Shaded where any part is", *shades, class_="note key")
        in_mv = self._recording.unit == "mV"
        error = _amount(1000 * whole.error, "µV") if in_mv else _amount(whole.error, "counts", 1)
        yield figures(
            [
                ("Verified", _share(summary["verified_samples"], summary["samples"])),
                ("Unverified", _share(summary["unverified_samples"], summary["samples"])),
                ("Mean RMS error", error),
                ("Worst frame's PRD*", _amount(whole.worst_prd, "%", 1)),
            ]
        )
        yield note(
            "The host never sees the original signal, so errors are estimated from the board's evidence. "
            "A frame is verified when that evidence puts its error close to the target or under it."
        )

    def gaps(self) -> Iterator[Element]:
        count, longest = self._survey.gap_count, self._survey.longest_gaps
        if not count:
            yield tag("p", "No samples are missing.")
            return
        total = duration(self._summary["gap_samples"] / self._rate_hz)
        listed = f" The {len(longest)} longest are listed." if count > len(longest) else ""
        yield tag("p", f"{count:,} gap{'s' * (count > 1)}, {total} in all.{listed}")
        rows = ((*self._times(start), duration((stop - start) / self._rate_hz)) for start, stop in longest)
        yield table(("From the start", "Clock", "Length"), rows)

    def heart_rate(self) -> Iterator[Element]:
        heart = self._survey.heart
        if heart.mean_bpm is not None:
            mean, lowest, highest = heart.trend_bpm(self._survey.step, len(self._survey.columns))
            title = "Beats a minute: mean and range (pale)"
            yield self._trend(title, mean, band=(lowest, highest), from_zero=False)
            yield figures(
                [
                    ("Mean", _amount(heart.mean_bpm, "bpm")),
                    ("Lowest", _amount(np.fmin.reduce(lowest), "bpm")),
                    ("Highest", _amount(np.fmax.reduce(highest), "bpm")),
                    ("Beats counted", _amount(len(heart.beats))),
                ]
            )
            yield note("The lowest and highest rates are taken over eight intervals in a row.")
        else:
            yield tag("p", "No heart rate: the recording has too few clear beats.")
        if heart.silences:
            start, stop = max(heart.silences, key=lambda silence: silence[1] - silence[0])
            times = "Once" if len(heart.silences) == 1 else f"{len(heart.silences):,} times"
            yield tag(
                "p",
                f"{times}, no beat was found for over {LONGEST_INTERVAL_S:g} s. The longest stretch is "
                f"{duration((stop - start) / self._rate_hz)} from {elapsed(start / self._rate_hz)}. "
                "That is a pause or a loss of signal, and is left out of the rates: look at the trace.",
            )
        left_out = [
            f"{SIGNAL_NAMES[kind].lower()} {duration(samples / self._rate_hz)}"
            for kind, samples in heart.judged.most_common()
            if kind != "ok"
        ]
        if left_out:
            yield note(f"No beats are taken from poor signal. Left out: {', '.join(left_out)}.")

    def variability(self) -> Iterator[Element]:
        hrv = self._survey.heart.hrv
        if not math.isfinite(hrv.mean_nn_ms):
            yield tag("p", "No variability: the recording has too few normal intervals.")
            return
        yield figures(
            [
                ("Mean NN", _amount(hrv.mean_nn_ms, "ms")),
                ("SDNN", _amount(hrv.sdnn_ms, "ms", 1)),
                ("LF power", _amount(hrv.lf_power_ms2, "ms²")),
                ("HF power", _amount(hrv.hf_power_ms2, "ms²")),
                ("LF/HF", _amount(hrv.lf_hf, decimals=2)),
            ]
        )
        rejected = _share(hrv.rejected, hrv.rejected + hrv.intervals)
        yield note(
            f"From {hrv.intervals:,} intervals. Another {hrv.rejected:,} ({rejected}) were left out as "
            "ectopic or misdetected; the larger that share, the less these figures mean. "
            "The powers need two minutes of intervals."
        )

    def markers(self) -> Iterator[Element]:
        if markers := self._recording.markers():
            rows = ((*self._times(marker.sample), marker.label) for marker in markers)
            yield table(("From the start", "Clock", "Label"), rows)

    def traffic(self) -> Iterator[Element]:
        summary = self._summary
        yield self._trend("Coded measurements, bit/s", self._of_columns("bits_per_sample") * self._rate_hz)
        yield figures(
            [
                ("On the wire", _amount(summary["wire_bytes"], "bytes")),
                ("Uncompressed", _amount(self._survey.whole.samples * self._recording.bits / 8, "bytes")),
                ("Wire CR", _amount(summary["wire_cr"], decimals=1)),
                ("Payload CR", _amount(summary["payload_cr"], decimals=1)),
                ("Packets from the board", _amount(summary["uplink_packets"])),
                ("Packets to the board", _amount(summary["downlink_packets"])),
            ]
        )
        yield note(
            "Wire CR counts every protocol byte in both directions; payload CR, only coded measurements."
        )

    def battery(self) -> Iterator[Element]:
        lives = [battery_life(self._summary, self._events, board=board) for board in BOARDS]
        rows = (
            (
                life.board,
                _amount(sum(life.currents_ma.values()), "mA", 2),
                duration(3600 * life.hours),
                duration(3600 * life.raw_hours),
            )
            for life in lives
        )
        yield table(
            ("Board", "Mean current", f"On {lives[0].capacity_mah:g} mAh", "If it streamed raw"), rows
        )
        shared = [text for text in lives[0].notes if all(text in life.notes for life in lives)]
        yield note(" ".join(shared))
        for life in lives:
            if own := [text for text in life.notes if text not in shared]:
                yield note(f"{life.board}: {' '.join(own)}")
        volts = self._in_force("battery", "mv") / 1000
        if (volts > 0).any():
            yield self._trend("Measured battery, V", np.where(volts > 0, volts, np.nan), from_zero=False)

    def _trend(self, title: str, line: ArrayLike, **options: Any) -> Element:
        states = [column.state for column in self._survey.columns]
        return charts.trend(title, states, len(states) * self._survey.step / self._rate_hz, line, **options)

    def _of_columns(self, name: str) -> Floats:
        return np.array([getattr(column, name) for column in self._survey.columns])

    def _in_force(self, kind: str, key: str) -> Floats:
        """For each column with signal, the value in the last event of a kind up to the column's end."""
        events = sorted(
            (event for event in self._events if event.kind == kind), key=lambda event: event.time_s
        )
        values = np.array([None, *(event.detail[key] for event in events)], dtype=float)
        ends_s = np.arange(1, len(self._survey.columns) + 1) * self._survey.step / self._rate_hz
        latest = values[np.searchsorted([event.time_s for event in events], ends_s, side="right")]
        return np.where(self._of_columns("samples") > 0, latest, np.nan)

    def _times(self, sample: int) -> tuple[str, str]:
        """A sample's time from the start, and by the clock."""
        clock = self._recording.start_time + timedelta(seconds=sample / self._recording.clock_rate_hz)
        return elapsed(sample / self._rate_hz), f"{clock:%Y-%m-%d %H:%M:%S}"
