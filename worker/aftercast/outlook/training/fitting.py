"""The network of `network.py` in JAX, and its fit by the pinball loss."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from numpy.typing import NDArray

from aftercast.outlook.features import GUESSES
from aftercast.outlook.network import BREADTH, KNOTS, LAYERS, LEVELS, MEDIAN, NORMAL, SCORES, SHIFT
from aftercast.outlook.training.examples import FEATURES, LOWEST, TARGET

BATCH, PEAK_RATE, DECAY = 1024, 3e-3, 0.05
#: A quantile below the floor is raised to it. This much of its gradient is kept, so that it can come back.
LEAK = 0.02


def network(layers: Sequence[Any], features: Any) -> Any:
    def apply(number: int, x: Any) -> Any:
        return layers[number][0] + x @ layers[number][1:]

    def normalised(h: Any) -> Any:
        return h * jax.lax.rsqrt((h * h).mean(axis=1, keepdims=True) + 1e-5)

    guesses, facts = features[:, :GUESSES], features[:, GUESSES:]
    h = apply(0, jnp.concatenate([guesses * jax.lax.rsqrt(1 + jnp.abs(guesses)), facts], axis=1))
    for number in range(1, len(layers) - 1, 2):
        u, v = jnp.split(apply(number, normalised(h)), 2, axis=1)
        h = h + apply(number + 1, jax.nn.relu(u) * v)
    head = apply(-1, normalised(h))
    sizes = (0.5 * (head + jnp.sqrt(head * head + 4))) ** 2
    weights, breadth = sizes[:, SCORES : SCORES + GUESSES] ** 2, sizes[:, BREADTH, None]
    median = (weights * guesses).sum(axis=1, keepdims=True) / weights.sum(axis=1, keepdims=True)
    # Row i has gap i's length under each quantile that lies beyond it, signed by the side of the median.
    gaps = np.arange(KNOTS - 1)[:, None]
    sides = np.diff(NORMAL)[:, None] * ((gaps < np.arange(KNOTS)).astype(float) - (gaps < MEDIAN))
    return median + breadth * (head[:, SHIFT, None] + sizes[:, : KNOTS - 1] @ sides)


def _loss(layers: Sequence[Any], batch: Any) -> Any:
    batch, levels = batch.astype(jnp.float32), np.array(LEVELS)
    quantiles, y = network(layers, batch[:, FEATURES:]), batch[:, TARGET, None]
    floor = jnp.minimum(batch[:, LOWEST, None], y)
    errors = y - jnp.where(quantiles < floor, floor + LEAK * (quantiles - floor), quantiles)
    return 2 * jnp.maximum(levels * errors, (levels - 1) * errors).mean()


def fit(
    rng: np.random.Generator, examples: NDArray[np.float16], steps: int, report: Callable[[int, float], None]
) -> list[NDArray[np.float16]]:
    """Each layer's matrix. `report` hears the step and the mean loss, ten times in all."""
    # The layers that add to the hidden units start small, and the last one smaller still.
    gains = [1.0, *(1.0, 0.3) * (len(LAYERS) // 2 - 1), 0.05]
    layers = [
        jnp.vstack([np.zeros(outputs), rng.normal(0, gain / np.sqrt(inputs), (inputs, outputs))])
        for (inputs, outputs), gain in zip(LAYERS, gains, strict=True)
    ]
    rate = optax.warmup_cosine_decay_schedule(0, PEAK_RATE, min(200, steps // 2), steps, 1e-5)
    optimiser = optax.chain(optax.clip_by_global_norm(1.0), optax.adamw(rate, b2=0.99, weight_decay=DECAY))

    def learn(layers: Any, state: Any, batch: Any) -> Any:
        loss, gradient = jax.value_and_grad(_loss)(layers, batch)
        updates, state = optimiser.update(gradient, state, layers)
        return optax.apply_updates(layers, updates), state, loss

    state, compiled, losses = optimiser.init(layers), jax.jit(learn), []
    for step in range(1, steps + 1):
        layers, state, loss = compiled(layers, state, examples[rng.integers(len(examples), size=BATCH)])
        losses.append(float(loss))
        if step % max(steps // 10, 1) == 0:
            report(step, float(np.mean(losses)))
            losses.clear()
    return [np.asarray(matrix, np.float16) for matrix in layers]
