"""Optimisers whose bias is known, on which the audit's design was chosen."""

import jax.numpy as jnp

import jaxeda
from jaxeda.core.settings import real
from jaxeda.core.stage import Proposal, Stage


class Averaging(jaxeda.Optimizer):
    """The cross-entropy method. A pull moves its first rows by up to that share of the way to a point."""

    to_origin: float = real(0.0, 0.0, 1.0)
    to_centre: float = real(0.0, 0.0, 1.0)
    default_population = classmethod(lambda cls, dim: 10 * dim)

    @property
    def stages(self):
        return [Stage(self.sample, self.learn)]

    def start(self, first, context):
        return self.learn((first.x.mean(axis=0), first.x.std(axis=0)), first, context)

    def sample(self, model, context):
        def draw(draws):
            x = model[0] + model[1] * draws.normal("step", self.dim)
            pull = self.to_centre * ((context.lower + context.upper) / 2 - x) - self.to_origin * x
            return x + (draws.rows[:, None] < 5) * draws.uniform("pull") * pull

        return Proposal(self.population_size, draw)

    def learn(self, model, batch, context):
        elite = batch.x[jnp.argsort(batch.f)[: self.population_size // 4]]
        return elite.mean(axis=0), jnp.sqrt(((elite - model[0]) ** 2).mean(axis=0))


class RandomSearch(jaxeda.Optimizer):
    default_population = classmethod(lambda cls, dim: 10 * dim)

    @property
    def stages(self):
        return [Stage(lambda _, context: self.first_batch(context), lambda model, batch, context: model)]

    def start(self, first, context):
        return ()
