"""The options of sampling, and the log of what was done with them."""

import dataclasses
import difflib
from typing import Any, NamedTuple

import pandas as pd

from bayesss.inference.diagnostics import Diagnostics
from bayesss.limits import MAX_DRAWS, require_count

#: The options that only some samplers have a use for.
TUNING = ("target_accept", "max_treedepth", "low_rank", "nuts_sampler")


@dataclasses.dataclass(frozen=True, kw_only=True)
class Settings:
    """How to sample. ``None`` leaves a choice to the sampler."""

    draws: int = 1000
    tune: int = 400
    chains: int = 4
    progressbar: bool = True
    cores: int | None = None
    target_accept: float | None = None
    max_treedepth: int | None = None
    low_rank: bool | None = None
    nuts_sampler: str | None = None

    def __post_init__(self) -> None:
        for name in ("draws", "tune", "chains", "cores", "max_treedepth"):
            require_count(name, getattr(self, name), 1, MAX_DRAWS)
        if self.target_accept is not None and not 0 < self.target_accept < 1:
            raise ValueError(f"target_accept must be between 0 and 1, not {self.target_accept}.")
        if self.nuts_sampler not in (None, "nutpie", "pymc"):
            raise ValueError(f"nuts_sampler must be 'nutpie' or 'pymc', not {self.nuts_sampler!r}.")

    @classmethod
    def of(cls, **given: Any) -> "Settings":
        """Settings from a user's keywords, of which a misspelt one is refused."""
        known = [field.name for field in dataclasses.fields(cls)]
        for name in given.keys() - set(known):
            close = difflib.get_close_matches(name, [*known, "seed", "exog", "fs"], 1, 0.5)
            hint = f"Did you mean {close[0]!r}? " if close else ""
            raise TypeError(f"fit() has no option {name!r}. {hint}The sampler's are {known}.")
        return cls(**{name: value for name, value in given.items() if value not in (None, "auto")})

    @property
    def tuning(self) -> list[str]:
        """Those of `TUNING` that are set."""
        return [name for name in TUNING if getattr(self, name) is not None]

    @property
    def iterations(self) -> int:
        return self.chains * (self.tune + self.draws)


class Attempt(NamedTuple):
    """A row of `Fit.sampling`, which describes the columns."""

    sampler: str
    part: str = ""
    tune: int = 0
    thin: int = 1
    target_accept: float | None = None
    max_treedepth: int | None = None
    seconds: float = 0.0
    divergences: int = 0
    max_rhat: float | None = None
    min_ess: float | None = None
    ok: bool = False
    kept: bool = False

    def __str__(self) -> str:
        where = f" of channel {self.part}" * bool(self.part)
        verdict = "converged" if self.ok else "not converged" if self.max_rhat else "no draws"
        words = f"{self.seconds:.1f} s, {self.divergences} divergences, {verdict}"
        return f"{self.sampler[0].upper()}{self.sampler[1:]}{where}: {words}" + ", kept" * self.kept


@dataclasses.dataclass
class Log:
    """The ``settings`` that a fit was asked for, if it was sampled here, and its ``attempts``."""

    settings: Settings | None = None
    attempts: list[Attempt] = dataclasses.field(default_factory=list)

    def then(self, sampler: str, seconds: float, found: Diagnostics) -> "Log":
        """This log, with draws that were made outside `bayesss.inference.run` and are kept."""
        figures = found.divergences, found.max_rhat, found.min_ess, found.ok
        last = Attempt(sampler, "", 0, 1, None, None, seconds, *figures, True)
        return Log(self.settings, [*(one._replace(kept=False) for one in self.attempts), last])

    def as_json(self) -> dict[str, Any]:
        settings = self.settings and dataclasses.asdict(self.settings)
        return {"settings": settings, "attempts": [one._asdict() for one in self.attempts]}

    @classmethod
    def from_json(cls, settings: Any = None, attempts: Any = ()) -> "Log":
        return cls(settings and Settings(**settings), [Attempt(**one) for one in attempts])

    def table(self) -> pd.DataFrame:
        table = pd.DataFrame(self.attempts, columns=Attempt._fields).rename_axis("attempt")
        optional = ("target_accept", "max_treedepth", "max_rhat", "min_ess")
        return table.astype(dict.fromkeys(optional, float))
