"""The plant models that judge a loop: the scenario's own, or a set estimated from the records."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import groupby
from typing import Literal

from dvrft_core.analysis.mismatch import Scorer
from dvrft_core.arrays import Array, Signals
from dvrft_core.errors import InputError
from dvrft_core.identification import POOR_FIT, Estimate, identify
from dvrft_core.identification.data import SHORT_RECORD
from dvrft_core.identification.regimes import Regime
from dvrft_core.loop.plant import PlantModel
from dvrft_core.lti.norms import h2
from dvrft_core.scenario.network import Network
from dvrft_core.warning import RunWarning, warning

Source = Literal["model", "estimated"]


@dataclass(frozen=True)
class ModelSet:
    """`plants` has the best model first, then its rivals. `fits` is None for the scenario's own model.

    `noise` has the standard deviation of each output's sensor noise. Only `network` depends on the reference
    model, so `dataclasses.replace` pairs the same plants with another. Unless the record `is_short`, more of
    the same would not cure a poor fit.
    """

    network: Network
    plants: list[PlantModel]
    fits: dict[str, float] | None = None
    noise: dict[str, float] = field(default_factory=dict)
    estimate: Estimate | None = field(default=None, repr=False)
    validation_fits: dict[str, float] = field(default_factory=dict)
    is_short: bool = False

    @property
    def source(self) -> Source:
        return "model" if self.fits is None else "estimated"

    @cached_property
    def warnings(self) -> list[RunWarning]:
        """Why these models cannot judge. There are none if they can."""
        if not self.estimate:
            return []
        if self.network.spec.document.doubts.other_inputs:
            return [warning("poor model: other inputs")]
        faults = self.estimate.faults
        found = [warning(f"poor model: {fault}", i) for i, fault in faults.items()]
        for i, fit in self.estimate.fits.items():
            if fit < POOR_FIT and i not in faults:
                found.append(
                    warning(f"poor model: {'short' if self.is_short else 'long'}", i, fit=max(fit, 0))
                )
        poor = {i: fit for i, fit in self.validation_fits.items() if fit < POOR_FIT}
        return found + [warning("poor validation", i, fit=max(fit, 0)) for i, fit in poor.items()]

    @property
    def regimes(self) -> dict[str, list[Regime]]:
        """Of each node that is not linear over the record."""
        return {i: found.regimes for i, found in self.estimate.variations.items()} if self.estimate else {}

    @property
    def remarks(self) -> list[RunWarning]:
        """What the user should know of models that can judge all the same."""
        return [_not_linear(i, regimes) for i, regimes in self.regimes.items()]

    @property
    def held_out_from(self) -> dict[str, int]:
        """The sample from which each of `fits` is measured."""
        return self.estimate.held_out_from if self.estimate else {}

    def outputs(self, record: Signals) -> dict[str, Array]:
        """Each estimated model's y, with the offset, drift and initial state that suit this record."""
        return self.estimate.outputs(record) if self.estimate else {}

    def validated(self, record: Signals) -> "ModelSet":
        """With `validation_fits` on a second record of the same signals. A poor one withholds the verdict."""
        if not self.estimate:
            raise InputError(
                "only an estimated model is validated; remove the second record, or the nodes' G"
            )
        return replace(self, validation_fits=self.estimate.fits_on(record))

    @cached_property
    def scorers(self) -> list[Scorer]:
        return [Scorer(plant, self.network.reference_model) for plant in self.plants]

    @cached_property
    def reference_h2(self) -> float:
        return h2(self.network.reference_model.system)


def given_model(network: Network) -> ModelSet:
    """Its `noise` is the simulated experiment's."""
    assert network.plant is not None
    noise = dict.fromkeys(network.nodes, network.spec.document.experiment.noise_std)
    return ModelSet(network, [network.plant], noise=noise)


def estimate_models(network: Network, record: Signals) -> ModelSet:
    found = identify(record, network.spec.graph)
    samples = len(next(iter(record["y"].values())))
    return ModelSet(network, found.plants, found.fits, found.noise, found, is_short=samples < SHORT_RECORD)


def _not_linear(node: str, regimes: list[Regime]) -> RunWarning:
    least, most = (
        _widened(extreme(regimes, key=lambda regime: regime.gain), regimes) for extreme in (min, max)
    )
    kind = "dead zone" if least.is_dead_beside(most.gain) else "gains"
    return warning(f"not linear: {kind}", node, most=most, least=least)


def _widened(regime: Regime, regimes: list[Regime]) -> Regime:
    """Over the ranges beside it whose gain is much the same."""
    spread = max(abs(other.gain) for other in regimes)
    for is_alike, run in groupby(regimes, key=lambda other: abs(other.gain - regime.gain) < 0.05 * spread):
        if is_alike and regime in (alike := list(run)):
            return replace(regime, low=alike[0].low, high=alike[-1].high)
    return regime
