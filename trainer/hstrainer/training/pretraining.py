"""Starts a network from a trained bundle's weights."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from hsagent.errors import UserError
from hsagent.models.catalogue import locate
from hsagent.models.runner import Model
from hstrainer.architectures.interface import Design
from hstrainer.training.recipe import Recipe

if TYPE_CHECKING:
    from hstrainer.backend import keras

Weights = list[NDArray[np.float32]]


def load_parent(recipe: Recipe, design: Design) -> Model | None:
    """The bundle to start from. The new network may take further inputs after the parent's."""
    if recipe.pretrained is None:
        if design.needs_pretrained:
            raise UserError("a frozen trunk needs trained weights: give --pretrained murmur")
        return None
    parent = Model(locate(recipe.pretrained))
    theirs = Recipe.of(parent.card)
    same_network = (theirs.architecture, theirs.preset) == (recipe.architecture, recipe.preset)
    if not same_network or tuple(parent.feeds) != design.inputs[: len(parent.feeds)]:
        raise _mismatch(parent)
    return parent


def donors_of(design: Design, parent: Model | None) -> list[Model]:
    """Every bundle whose weights a network starts from: its parent, or else its branches."""
    return [parent] if parent else [Model(locate(name)) for name in design.branches]


def graft(network: "keras.Model", design: Design, trained: Mapping[str, Weights]) -> Weights:
    """The network's weights, with each branch's taken from those of the bundle of its name."""
    for name, weights in trained.items():
        branch = network.get_layer(name)
        branch.set_weights(weights[: len(branch.weights)])  # It may stop short of the output.
    *hidden, kernel, bias = network.get_weights()
    kernel = np.zeros_like(kernel)
    kernel[: len(design.output_start), 0] = design.output_start
    return [*hidden, kernel, bias]


def inherit(fresh: Weights, trained: Weights, parent: Model, classes: tuple[str, ...]) -> Weights:
    """The parent's weights, with as much of its output layer as still means the same.

    New inputs to that layer start at zero, so that the network begins by giving the parent's score.
    """
    if [w.shape for w in fresh[:-2]] != [w.shape for w in trained[:-2]]:
        raise _mismatch(parent)
    (kernel, bias), (old_kernel, old_bias) = fresh[-2:], trained[-2:]
    if len(classes) != len(parent.card.classes or ()) or len(kernel) < len(old_kernel):
        return trained[:-2] + fresh[-2:]
    kernel, bias, kept = np.zeros_like(kernel), np.zeros_like(bias), min(len(bias), len(old_bias))
    kernel[: len(old_kernel), :kept], bias[:kept] = old_kernel[:, :kept], old_bias[:kept]
    return [*trained[:-2], kernel, bias]


def _mismatch(parent: Model) -> UserError:
    theirs = Recipe.of(parent.card)
    options = "".join(f" --option {key}={value}" for key, value in theirs.options.items())
    return UserError(
        f"to start from {parent.id}, use its network: --arch {theirs.architecture} --preset"
        f" {theirs.preset}{options}"
    )
