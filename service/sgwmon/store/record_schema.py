"""The stored names of each record and of its fields. They are the format; the classes' own names are not.

A class may be renamed freely. To rename a field, write `stored=attribute` here. A new field needs a default, which
older records then get. `stored=` is a field that older records have, and that is no longer read.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from sgwmon.alerts.alert import Alert
from sgwmon.alerts.broadband import BroadbandWatch, NormalLevel
from sgwmon.alerts.habits import Habits
from sgwmon.alerts.ladder import Ladder
from sgwmon.alerts.line import FiringLine, Level, LineWatch
from sgwmon.alerts.one_cause import Phases
from sgwmon.conditioning.lines import Line
from sgwmon.correlation.autocorrelation import Autocorrelation
from sgwmon.correlation.cross import CrossSums
from sgwmon.correlation.fine import RawSums
from sgwmon.correlation.interval import Evidence, Interval, SharedLine, Totals
from sgwmon.engine.omissions import LeftOut, Omission, OmissionTotals
from sgwmon.engine.tail import BaselineTail, DetectorTail, Spectra, Tail


@dataclass(frozen=True)
class Layout:
    kind: Callable[..., Any]
    attributes: dict[str, str]
    """The attribute behind each stored field."""

    def stored(self, record: object) -> dict[str, Any]:
        return {field: getattr(record, attribute) for field, attribute in self.attributes.items() if attribute}

    def restored(self, fields: dict[str, Any]) -> Any:
        return self.kind(**{self.attributes[field]: value for field, value in fields.items() if self.attributes[field]})


def layout(kind: Callable[..., Any], fields: str) -> Layout:
    return Layout(kind, {word.partition("=")[0]: word.rpartition("=")[2] for word in fields.split()})


ENGINE_LAYOUTS = {
    "Alert": layout(
        Alert,
        "id name kind baseline state since_gps until_gps f_low f_high frequency growth significance accepted summary "
        "severity onset_gps noise_end_gps omega_shift",
    ),
    "Autocorrelation": layout(Autocorrelation, "products stride_pairs sign_sums moments sifted_seconds"),
    "BaselineTail": layout(
        BaselineTail, "open_interval open_totals recent recent_intervals evidence open_by_frequency open_notches"
    ),
    "BroadbandWatch": layout(BroadbandWatch.of_release, "window levels learned alert quiet="),
    "CrossSums": layout(CrossSums, "layers cells signs expected_signs coherence slopes"),
    "DetectorTail": layout(DetectorTail, "state gps sample_rate"),
    "Evidence": layout(Evidence, "lines shared bands touched"),
    "FiringLine": layout(FiringLine, "alert latest quiet loudest= breathes= within_habits phases="),
    "GrowthWatch": layout(BroadbandWatch, "normal former noise alert judged notice_until doubted"),
    "Habits": layout(Habits, "usual peak rose"),
    "Interval": layout(Interval, "gps live_until live_seconds sums variance_ratios"),
    "Ladder": layout(Ladder, "starts minutes sums"),
    "LeftOut": layout(LeftOut, "source gps omissions states"),
    "Level": layout(Level, "lines shared accepted"),
    "Line": layout(Line, "frequency f_low f_high power error resolution significance share spread lasting"),
    "LineWatch": layout(LineWatch, "intervals normal firing habits unbroken phases"),
    "NormalLevel": layout(NormalLevel, "ladder accepted alert since"),
    "Omission": layout(Omission, "cause seconds bands"),
    "Phases": layout(Phases, "real imaginary minutes frequency newest"),
    "RawSums": layout(RawSums, "signal imaginary rank_response rank_variance response variance coherence"),
    "SharedLine": layout(SharedLine, "first second variance_part"),
    "Spectra": layout(Spectra, "amplitude continuum robust_amplitude"),
    "Tail": layout(Tail, "baselines detectors spectra left_out"),
    "Tally": layout(OmissionTotals, "until omissions failed_intervals"),
    "Totals": layout(Totals, "cross autocorrelation"),
}
"""What the engine and the alerts keep. `records.py` adds the ledger's own."""
