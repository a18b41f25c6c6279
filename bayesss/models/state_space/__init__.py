"""`StateSpace`: an innovations model, identified by canonical variates."""
