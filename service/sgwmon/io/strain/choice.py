"""Which channels of a file are strain, and of which detector."""

import re
import shlex
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path

from sgwmon.core.channels import Channels
from sgwmon.core.names import DETECTORS, in_order
from sgwmon.errors import SgwmonError
from sgwmon.io.strain.notes import Notes

_DETECTOR = re.compile(r"(?<![A-Z0-9])(?:[HLVK]1)+(?![0-9])")
_OTHER_DETECTOR = re.compile(r"(?<![A-Za-z0-9])(G1|H2)(?![0-9])|^[A-Z]-([A-Z]\d)_")
_SITE_NAMES = {"H1": "hanford|lho", "L1": "livingston|llo", "V1": "virgo", "K1": "kagra"}
STATE_LIKE = re.compile(r"(?i)mask|state|quality|_dq_|[-_]odc")
_AUXILIARY = re.compile(r"[A-Z]\d:(PEM|ENV|SUS|ISI|HPI|ASC|PSL|IMC|TCS)[-_]")
_MOST_OPTIONS = 20


class ChannelError(SgwmonError):
    """A sound file lacks the channel, or does not show which it is."""


def detectors_in(text: str) -> tuple[str, ...]:
    return in_order(
        name for run in _DETECTOR.findall(text.upper().replace("STRAIN", " ")) for name in re.findall("..", run)
    )


def prefix_of(channel: str) -> str | None:
    """The detector that a channel's name begins with, whether or not it is one of ours."""
    return channel[:2].upper() if re.match(r"[A-Za-z]\d:", channel) else None


def named_in(text: str) -> tuple[str, ...]:
    """The detectors in a name, or else a detector that is not one of ours."""
    other = _OTHER_DETECTOR.search(text)
    return detectors_in(text) or ((other[1] or other[2],) if other else ())


def _sites_in(text: str) -> tuple[str, ...]:
    return tuple(name for name, site in _SITE_NAMES.items() if re.search(f"(?i)(?<![a-z])({site})(?![a-z])", text))


def _hinted(path: Path, channel: str) -> tuple[str, ...]:
    """The detector that a site's name gives, or the folders of a path as it was typed."""
    folders = [re.sub(r"(?<![A-Za-z])v1", "", folder) for folder in (path.absolute().parent.name, *path.parts[-3:-2])]
    hints = (_sites_in(channel), _sites_in(path.name), *(named_in(each) or _sites_in(each) for each in folders))
    return next((hint for hint in hints if hint), ())


@dataclass(frozen=True)
class Candidate:
    """Something in a file that may be strain."""

    name: str
    label: str = ""
    """The observatory's name for it, where the file gives one beside `name`."""
    detector: str | None = None
    """As the file's contents state it."""
    span: Callable[[], tuple[float, float]] | None = None
    """Its GPS start and end, in a format that may hold a channel in several segments."""

    @property
    def leaf(self) -> str:
        return self.name.rpartition("/")[2]

    def answers_to(self, detector: str, asked: str | None) -> bool:
        return bool(asked) and bool({self.name, self.leaf, self.label} & {asked, f"{detector}:{asked}"})


def _are_segments(candidates: Sequence[Candidate]) -> bool:
    """Whether they are pieces of one channel: apart in time, or numbered alike and starting apart."""
    spans = [each.span() for each in candidates if each.span]
    if len(spans) < len(candidates) or len({each.label for each in candidates if prefix_of(each.label)}) > 1:
        return False
    alike = len({each.label or re.sub(r"\d+", "", each.leaf) for each in candidates}) == 1
    return all(
        earlier[0] < later[0] if alike else earlier[1] <= later[0] + 1e-3 for earlier, later in pairwise(sorted(spans))
    )


@dataclass(frozen=True)
class Chooser:
    channels: Channels = field(default_factory=Channels)
    assigned: Mapping[Path, str] = field(default_factory=dict)
    """Detectors by resolved path."""
    wanted: tuple[str, ...] = DETECTORS
    witnesses: frozenset[str] = frozenset()
    """Channels that are read elsewhere, and are not strain."""
    notes: Notes = field(default_factory=Notes)
    namesakes: frozenset[str] = frozenset()
    """File names that several of the files have, so that only a path tells them apart."""

    def choose(
        self, path: Path, candidates: Sequence[Candidate], others: Iterable[str] = ()
    ) -> list[tuple[str, Candidate]]:
        """For each wanted detector, its channel or the segments of its channel. `others` are the file's other names."""
        strain = [each for each in candidates if self._may_be_strain(each)]
        if not strain:
            held = [*candidates, *map(Candidate, others)]
            if not any(map(self._is_auxiliary, held)):
                has_state = any(STATE_LIKE.search(each.name) for each in held)
                hint = "; a state vector must be in the same file as its strain" if has_state else ""
                raise ChannelError(f"{path} holds no time series of strain{hint}")
            if not any(self.witnesses & {each.leaf, each.label} for each in held):
                self.notes.add("passed over, as they hold auxiliary channels and no strain", path)
            return []
        by_detector: dict[str, list[Candidate]] = {}
        choices = {each: self._detectors(path, each) for each in strain}
        for each, detectors in choices.items():
            if len(detectors) == 1:
                by_detector.setdefault(detectors[0], []).append(each)
        if not by_detector:
            raise self._unknown_detector(path, strain, choices[strain[0]])
        for each in strain:
            if len(choices[each]) != 1:
                self.notes.add(f"passed over {each.name!r}, which names no detector, in", path)
        for detector in sorted(by_detector.keys() - set(self.wanted)):
            cause = "--detectors leaves it out" if detector in DETECTORS else f"only {', '.join(DETECTORS)} are known"
            self.notes.add(f"passed over the strain of {detector}, as {cause}", path)
        return [
            (detector, each)
            for detector, own in by_detector.items()
            if detector in self.wanted
            for each in self._channel(path, detector, own)
        ]

    def _askers(self, candidate: Candidate) -> tuple[str, ...]:
        return tuple(name for name, asked in self.channels.strain_names.items() if candidate.answers_to(name, asked))

    def _is_auxiliary(self, candidate: Candidate) -> bool:
        return any(name in self.witnesses or _AUXILIARY.match(name) for name in (candidate.leaf, candidate.label))

    def _may_be_strain(self, candidate: Candidate) -> bool:
        is_other = (
            STATE_LIKE.search(candidate.name) or STATE_LIKE.search(candidate.label) or self._is_auxiliary(candidate)
        )
        return not is_other or bool(self._askers(candidate))

    def _detectors(self, path: Path, candidate: Candidate) -> tuple[str, ...]:
        """Those that a candidate may be from: by the contents, the file's name, a flag, and last by the folder."""
        assigned = self.assigned.get(path.resolve())
        stated = candidate.detector or prefix_of(candidate.label) or prefix_of(candidate.leaf)
        known = (stated,) if stated else named_in(candidate.name) or named_in(candidate.label) or named_in(path.name)
        if assigned and len(known) == 1 and known != (assigned,):
            raise SgwmonError(f"{path} says that it is from {known[0]}, but --assign says {assigned}")
        if assigned:
            return (assigned,)
        return known if len(known) == 1 else self._askers(candidate) or known or _hinted(path, candidate.name)

    def _unknown_detector(self, path: Path, strain: Sequence[Candidate], choices: tuple[str, ...]) -> SgwmonError:
        if len(strain) > 1 and not _are_segments(strain):
            pairs = zip(choices or DETECTORS, strain, strict=False)
            example = " ".join(f"--channel {shlex.quote(f'{detector}:{each.name}')}" for detector, each in pairs)
            return ChannelError(f"{path} does not say which detector each channel is from; say it, as in {example}")
        shown = path if path.name in self.namesakes else path.name
        options = " or ".join(f"--assign {shlex.quote(f'{name}:{shown}')}" for name in choices or DETECTORS)
        return SgwmonError(f"{path} does not say which detector it is from; add {options}")

    def _channel(self, path: Path, detector: str, candidates: list[Candidate]) -> list[Candidate]:
        asked = self.channels.strain_names.get(detector)
        name = (self.channels.strain(detector) or "").removeprefix(f"{detector}:")
        named = [each for each in candidates if each.name in (name, f"{detector}:{name}")]
        named = named or [each for each in candidates if each.answers_to(detector, name)]
        # A dataset with no channel name, as in a GWOSC file, cannot be the wrong channel.
        if named or asked is None or not any(":" in each.name for each in candidates):
            chosen = named or candidates
            if len(chosen) == 1 or _are_segments(chosen):
                return chosen
        names = [each.name.removeprefix(f"{detector}:") for each in named or candidates]
        leaves = list(dict.fromkeys(each.leaf.removeprefix(f"{detector}:") for each in named or candidates))
        offered = leaves if 1 < len(leaves) < len(names) else names
        options = ", ".join(f"--channel {shlex.quote(f'{detector}:{each}')}" for each in offered[:_MOST_OPTIONS])
        cause = f"has no channel {detector}:{asked}" if asked and not named else f"has several channels for {detector}"
        raise ChannelError(f"{path} {cause}; choose from {options}")
