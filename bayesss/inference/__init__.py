"""From a likelihood kernel and priors to draws and their diagnostics."""
