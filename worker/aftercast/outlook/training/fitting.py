"""The network's fit by the pinball loss, in JAX."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from numpy.typing import NDArray

from aftercast.outlook.network import LAYERS, LEVELS
from aftercast.outlook.training.examples import FEATURES, LOWEST, TARGET
from aftercast.outlook.training.forward import network

PEAK_RATE, DECAY, WARM_UP = 0.006, 0.05, 100
#: A quantile below the floor is raised to it. This much of its gradient is kept, so that it can come back.
LEAK = 0.02


def _loss(layers: Sequence[Any], batch: Any) -> tuple[Any, Any]:
    """What is minimised, and the plain pinball loss."""
    batch, levels = batch.astype(jnp.float32), np.array(LEVELS)
    quantiles = network(layers, batch[:, FEATURES:], jnp, jax.lax.rsqrt, jax.nn.relu)
    y = batch[:, TARGET, None]
    floor = jnp.minimum(batch[:, LOWEST, None], y)
    errors = y - jnp.where(quantiles < floor, floor + LEAK * (quantiles - floor), quantiles)
    losses = 2 * jnp.maximum(levels * errors, (levels - 1) * errors)
    # Without this weight, the few examples that nothing could forecast would drown the others' gradients.
    spread = jax.lax.stop_gradient(quantiles[:, LEVELS.index(0.95)] - quantiles[:, LEVELS.index(0.05)])
    return 3 * (losses / (1 + spread[:, None])).mean(), losses.mean()


def fit(
    rng: np.random.Generator,
    batches: Iterator[NDArray[np.float16]],
    steps: int,
    report: Callable[[int, float], None],
) -> list[NDArray[np.float16]]:
    """Each layer's matrix. `report` hears the step and the mean loss, ten times in all."""
    # The layers that add to the hidden units start small, and the last one smaller still.
    gains = [1.0, *(1.0, 0.3) * (len(LAYERS) // 2 - 1), 0.05]
    layers = [
        jnp.vstack([np.zeros(outputs), rng.normal(0, gain / np.sqrt(inputs), (inputs, outputs))])
        for (inputs, outputs), gain in zip(LAYERS, gains, strict=True)
    ]
    warm = min(WARM_UP, steps // 2)
    ramps = [optax.linear_schedule(0, PEAK_RATE, warm), optax.linear_schedule(PEAK_RATE, 0, steps - warm)]
    # Muon (Jordan et al. 2024) needs fewer steps than Adam for the same loss.
    muon = optax.contrib.muon(optax.join_schedules(ramps, [warm]), ns_steps=4, weight_decay=DECAY)
    optimiser = optax.chain(optax.clip_by_global_norm(1.0), muon)

    def learn(layers: Any, state: Any, batch: Any) -> Any:
        gradient, loss = jax.grad(_loss, has_aux=True)(layers, batch)
        updates, state = optimiser.update(gradient, state, layers)
        return optax.apply_updates(layers, updates), state, loss

    state, compiled, losses = optimiser.init(layers), jax.jit(learn), []
    for step in range(1, steps + 1):
        layers, state, loss = compiled(layers, state, next(batches))
        losses.append(float(loss))
        if step % max(steps // 10, 1) == 0:
            report(step, float(np.mean(losses)))
            losses.clear()
    return [np.asarray(matrix, np.float16) for matrix in layers]
