"""The plant models that judge a loop: the scenario's own, or a set estimated from the records."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

from dvrft_core.analysis.identify import POOR_FIT, identify
from dvrft_core.analysis.identify.node import NodeModel
from dvrft_core.analysis.score import Scorer, h2
from dvrft_core.arrays import Array, Signals
from dvrft_core.errors import InputError
from dvrft_core.loop.plant import PlantModel, TransferNetwork
from dvrft_core.scenario.network import Network
from dvrft_core.warning import RunWarning, warning

Source = Literal["model", "estimated"]


@dataclass(frozen=True)
class ModelSet:
    """`plants` has the best model first, then its rivals. `fits` is None for the scenario's own model.

    `noise` has the standard deviation of each output's sensor noise. Only `network` depends on the reference
    model, so `dataclasses.replace` pairs the same plants with another.
    """

    network: Network
    plants: list[PlantModel]
    fits: dict[str, float] | None = None
    noise: dict[str, float] = field(default_factory=dict)
    estimates: dict[str, NodeModel] = field(default_factory=dict, repr=False)
    validation_fits: dict[str, float] = field(default_factory=dict)

    @property
    def source(self) -> Source:
        return "model" if self.fits is None else "estimated"

    @cached_property
    def warnings(self) -> list[RunWarning]:
        """One for each node whose model is too poor to judge by."""
        return [
            warning(kind, i, fit=max(fit, 0))
            for kind, fits in (("poor model", self.fits or {}), ("poor validation", self.validation_fits))
            for i, fit in fits.items()
            if fit < POOR_FIT
        ]

    @property
    def held_out_from(self) -> dict[str, int]:
        """The sample from which each of `fits` is measured."""
        return {i: node.held_out_from for i, node in self.estimates.items()}

    def outputs(self, record: Signals) -> dict[str, Array]:
        """Each estimated model's y, with the offset, drift and initial state that suit this record."""
        return {i: node.output(record) for i, node in self.estimates.items()}

    def validated(self, record: Signals) -> "ModelSet":
        """With `validation_fits` on a second record of the same signals. A poor one withholds the verdict."""
        if not self.estimates:
            raise InputError(
                "only an estimated model is validated; remove the second record, or the nodes' G"
            )
        return replace(self, validation_fits={i: node.fit_on(record) for i, node in self.estimates.items()})

    @cached_property
    def scorers(self) -> list[Scorer]:
        return [Scorer(plant, self.network.reference_model) for plant in self.plants]

    @cached_property
    def reference_h2(self) -> float:
        return h2(self.network.reference_model.system)


def given_model(network: Network, plant: PlantModel, record: Signals | None) -> ModelSet:
    """Its `noise` is the simulated experiment's, or is estimated from a measured record if one is passed."""
    if not network.spec.has_records:
        noise = dict.fromkeys(plant.nodes, network.spec.document.experiment.noise_std)
    else:
        noise = estimate_models(network, record).noise if record else {}
    return ModelSet(network, [plant], noise=noise)


def estimate_models(network: Network, record: Signals) -> ModelSet:
    found = identify(record["u"], record["y"], network.spec.graph, record.get("d"))
    noise = {i: node.noise() for i, node in found.nodes.items()}
    plants: list[PlantModel] = [TransferNetwork(model) for model in (found.model, *found.rivals)]
    return ModelSet(network, plants, found.fits, noise, found.nodes)
