"""The papers' point estimators, which also start the sampler."""
