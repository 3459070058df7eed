"""`OptunaSampler`: an optimiser as the sampler of an Optuna study. Only this folder imports Optuna."""
