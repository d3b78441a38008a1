"""Builds a design into Keras networks, and restores a bundle's network in floating point."""

from collections.abc import Mapping, Sequence

from hsagent.errors import UserError
from hsagent.models.runner import Model
from hstrainer.architectures.interface import Design, find_design
from hstrainer.backend import keras
from hstrainer.saving import FLOAT_FILE, SHIPPED_FLOATS, load_arrays
from hstrainer.training.recipe import Recipe

Shapes = Mapping[str, tuple[int, ...]]


def build_member(
    design: Design, shapes: Shapes, outputs: int, batch_size: int | None = None
) -> keras.Model:
    """One network, from named tensors to logits.

    The sigmoid or softmax is left to the agent: in int8 it would flatten every confident answer.
    """
    inputs = {name: keras.Input(shape, batch_size, name=name) for name, shape in shapes.items()}
    return keras.Model(inputs, keras.layers.Dense(outputs)(design.body(dict(inputs))))


def averaged(members: Sequence[keras.Model]) -> keras.Model:
    if len(members) == 1:
        return members[0]
    inputs = {
        name: keras.Input(batch_shape=tensor.shape, name=name)
        for name, tensor in members[0].input.items()
    }
    return keras.Model(inputs, keras.layers.Average()([member(inputs) for member in members]))


def load_members(model: Model) -> list[keras.Model]:
    card, recipe = model.card, Recipe.of(model.card)
    design = find_design(recipe.architecture, recipe.preset, recipe.options)
    shapes = {declared.name: declared.shape for declared in card.inputs}
    members = [build_member(design, shapes, len(card.self_test)) for _ in range(recipe.ensemble)]
    variables = [variable for member in members for variable in member.weights]
    # An earlier release's bundle has its weights as NAME-RELEASE.npz. The checksum tells which.
    for file in (model.folder / FLOAT_FILE, *SHIPPED_FLOATS.glob(f"{card.name}*.npz")):
        if arrays := load_arrays(file, card.sha256, [v.shape for v in variables]):
            for variable, array in zip(variables, arrays, strict=True):
                variable.assign(array)
            return members
    raise UserError(
        f"{model.folder} has no {FLOAT_FILE} that belongs to {model.id}. Use the folder that"
        " `hstrain train` wrote."
    )


def load_network(model: Model) -> keras.Model:
    """Takes batches of `model.tensors`, and gives the logits that the bundle approximates."""
    return averaged(load_members(model))
