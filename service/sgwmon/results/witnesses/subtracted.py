"""A span whose Ω, and Ω(f), are less the measured magnetic part. Its minutes and its checks stay as they are."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sgwmon.correlation.fine import Notched
from sgwmon.errors import SgwmonError
from sgwmon.ledger.ledger import RunningSums
from sgwmon.results.span import Span, remembered
from sgwmon.results.witnesses.findings import magnetic_reading
from sgwmon.results.witnesses.magnetic import MagneticReading


class NotMeasuredError(SgwmonError):
    """The magnetic part of a span is not known."""


class LessMagnetic(Span):
    @remembered
    def plain(self) -> Span:
        return Span(self.snapshot, self.name, self.past, self.start, self.end)

    @remembered
    def magnetic(self) -> MagneticReading:
        return magnetic_reading(self.plain)

    @remembered
    def running(self) -> RunningSums:
        return replace(self.plain.running, sums=self.magnetic.less(self.plain.running.sums))

    @remembered
    def spectrum(self) -> Notched | None:
        plain, measured = self.plain.spectrum, self.magnetic.measured
        if plain is None or measured is None:
            return None
        cells, bare = plain.cells, plain.bare
        beyond = ((0, 0), (0, cells.signal.shape[-1] - measured.signal.shape[-1]))
        stretched = (cells.response[:, 0].sum(axis=-1) / measured.response[:, 0].sum(axis=-1))[:, np.newaxis]
        signal, variance = (np.pad(each, beyond) for each in (measured.signal, measured.added_variance()))
        # Within a cell, the part lies as the response does.
        omega, growth = (
            np.divide(each, divisor, out=np.zeros_like(each), where=divisor > 0)
            for each, divisor in ((signal * stretched, cells.response[:, 0]), (variance * stretched**2, cells.variance))
        )
        response = Notched(bare, ()).by_bin().response[:, 0]
        part = np.repeat(omega, response.shape[-1] // omega.shape[-1], axis=-1) * response
        return Notched(replace(bare, signal=bare.signal - part, variance=bare.variance * (1 + growth)), plain.notches)

    @remembered
    def doubts(self) -> list[str]:
        """The subtraction answers the magnetic check, and nothing else."""
        return [doubt for doubt in self.plain.doubts if not doubt.startswith("It fails the check of magnetic.")]

    @property
    def notes(self) -> list[str]:
        said = (
            "The measured magnetic part is subtracted from Ω and Ω(f), and σ includes its error. Single minutes, the "
            "imaginary part and the checks are those of the plain Ω."
        )
        return [*filter(None, [said, self.magnetic.note]), *super().notes]


def less_magnetic(spans: Sequence[Span]) -> list[Span]:
    """Raises NotMeasuredError unless the part is known for each that has live time."""
    found = [LessMagnetic(each.snapshot, each.name, each.past, each.start, each.end) for each in spans]
    for span in found:
        measured = span.magnetic.measured
        if span.plain.running.live_seconds and not (measured and measured.known[0]):
            raise NotMeasuredError(f"nothing can be subtracted from {span.name}. {span.magnetic.note}")
    return list(found)
